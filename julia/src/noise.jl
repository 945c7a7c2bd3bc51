# A model draws from a generator, and a domain's step is a function of standard normal noise. This joins the two.

const SHAPED_BITS = 16  # of a drawn integer that follow the noise; a Float32 has too few for all 64

"""
A generator whose first draws each read one number of the noise, and rise with it. Later draws come from Julia's
default generator, which `start!` seeds from the noise. So even a model that calls `rand()` is a function of its noise.
"""
mutable struct Noise <: AbstractRNG
    row::Row
    size::Int
    drawn::Int
end

Noise() = Noise(Row(C_NULL), 0, 0)

"The finaliser of SplitMix64 (Steele, Lea and Flood, 2014), after one step of its counter."
@inline function mixed(x::UInt64)
    x += 0x9e3779b97f4a7c15
    x = (x ⊻ (x >> 30)) * 0xbf58476d1ce4e5b9
    x = (x ⊻ (x >> 27)) * 0x94d049bb133111eb
    return x ⊻ (x >> 31)
end

"`Random.seed!` takes a microsecond."
@inline function seed_default_generator(seed::UInt64)
    words = ntuple(i -> mixed(seed + UInt64(i)), Val(4))
    copy!(Random.default_rng(), Xoshiro(words...))
    return nothing
end

"Run `f`, and leave the default generator as it was."
function keeping_default_generator(f)
    before = copy(Random.default_rng())
    try
        return f()
    finally
        copy!(Random.default_rng(), before)
    end
end

"Begin to draw from the `size` numbers of `row`."
@inline function start!(noise::Noise, row::Row, size::Int)
    noise.row = row
    noise.size = size
    noise.drawn = 0
    seed = UInt64(0)
    for i in 1:size
        seed = mixed(seed ⊻ reinterpret(UInt64, row[i]))
    end
    seed_default_generator(seed)
    return noise
end

@inline takes_noise!(noise::Noise) = (noise.drawn += 1) <= noise.size

@inline Random.randn(noise::Noise) = takes_noise!(noise) ? noise.row[noise.drawn] : randn()

@inline function Random.rand(noise::Noise, ::Random.SamplerTrivial{Random.CloseOpen01{Float64}})
    takes_noise!(noise) || return rand()
    below = ccall((:erfc, Base.Math.libm), Float64, (Float64,), -noise.row[noise.drawn] / sqrt(2)) / 2
    return min(below, prevfloat(1.0))
end

function Random.rand(noise::Noise, ::Random.SamplerType{UInt64})
    leading = unsafe_trunc(UInt64, rand(noise) * 2^SHAPED_BITS)
    return leading << (64 - SHAPED_BITS) | rand(UInt64) >> SHAPED_BITS
end

for T in (Int8, UInt8, Int16, UInt16, Int32, UInt32, Int64)
    @eval Random.rand(noise::Noise, ::Random.SamplerType{$T}) = (rand(noise, UInt64) >> $(64 - 8 * sizeof(T))) % $T
end

for T in (Int128, UInt128)
    @eval Random.rand(noise::Noise, ::Random.SamplerType{$T}) = (UInt128(rand(noise, UInt64)) << 64 | rand(UInt64)) % $T
end

Random.rand(noise::Noise, ::Random.SamplerType{Bool}) = rand(noise) >= 0.5
Random.rng_native_52(::Noise) = UInt64
