# Values as the numbers in them. A prototype is a value that has the wanted type and sizes.

const NOT_NUMBERS = Union{AbstractString,Symbol,AbstractDict,AbstractSet,BitArray,SubArray,Function,Module,Type}
const SINGLE_PRECISION = 1e-6  # relative; a Float32 field changes a number by less

"The numbers in `x`, or `nothing` if it holds anything else."
function leaves(@nospecialize(x))
    x isa Real && return Real[x]
    (x isa NOT_NUMBERS || isprimitivetype(typeof(x))) && return nothing
    found = Real[]
    for i in 1:(x isa Array ? length(x) : nfields(x))
        (x isa Array ? isassigned(x, i) : isdefined(x, i)) || return nothing
        inner = leaves(x isa Array ? x[i] : getfield(x, i))
        inner === nothing && return nothing
        append!(found, inner)
    end
    return found
end

function numbers(@nospecialize(x))
    found = leaves(x)
    found === nothing && error(
        "$(brief(x)) is a $(typeof(x)), which holds more than numbers. Use a number, or a tuple, a vector of fixed " *
        "length or a plain struct of numbers."
    )
    return Vector{Float64}(found)
end

brief(@nospecialize(x)) = first(repr(x; context=:limit => true), 200)

"Numbers in memory that another language owns."
struct Row
    start::Ptr{Float64}
end

Base.getindex(row::Row, i::Int) = unsafe_load(row.start, i)
Base.setindex!(row::Row, x, i::Int) = unsafe_store!(row.start, x, i)

struct Nowhere end

Base.setindex!(::Nowhere, x, i::Int) = x

width(x) = store!(Nowhere(), 1, x) - 1

function flattened(x)
    data = Vector{Float64}(undef, width(x))
    store!(data, 1, x)
    return data
end

"Write the numbers of `x` from `data[i]` on. Returns the index after them."
@inline function store!(data, i::Int, x::Real)
    data[i] = Float64(x)
    return i + 1
end

store!(data, i::Int, x::Array) = foldl((next, entry) -> store!(data, next, entry), x; init=i)

@generated function store!(data, i::Int, x)
    stores = [:(i = store!(data, i, getfield(x, $field))) for field in 1:fieldcount(x)]
    return Expr(:block, Expr(:meta, :inline), stores..., :i)
end

"A value like `prototype` from the numbers at `data[i]` and on, and the index after them."
@inline restore(prototype::Real, data, i::Int) = oftype(prototype, data[i]), i + 1
@inline restore(prototype::Integer, data, i::Int) = round(typeof(prototype), data[i]), i + 1
@inline restore(::Bool, data, i::Int) = data[i] > 0.5, i + 1

function restore(prototype::Array, data, i::Int)
    value = similar(prototype)
    for entry in eachindex(prototype)
        value[entry], i = restore(prototype[entry], data, i)
    end
    return value, i
end

@generated function restore(prototype, data, i::Int)
    names = [Symbol(:field, field) for field in 1:fieldcount(prototype)]
    restores = [:(($name, i) = restore(getfield(prototype, $field), data, i)) for (field, name) in enumerate(names)]
    value = prototype <: Tuple ? Expr(:tuple, names...) : Expr(:new, prototype, names...)
    return Expr(:block, Expr(:meta, :inline), restores..., :(($value, i)))
end

"The state `x` in the type of `prototype`. It is an error if that would change its numbers."
@inline function conform(prototype::S, x) where {S}
    x isa S && (isbitstype(S) || width(x) == width(prototype)) && return x
    return converted(prototype, x)::S
end

@noinline function converted(prototype, x)
    given = numbers(x)
    if length(given) == width(prototype)
        value, _ = restore(prototype, given, 1)
        isapprox(numbers(value), given; rtol=SINGLE_PRECISION, nans=true) && return value
    end
    error(
        "The state $(brief(x)) does not have the form of $(brief(prototype)). Keep all states as long as each other, " *
        "and write 0.0 for 0 where a number is not always whole."
    )
end
