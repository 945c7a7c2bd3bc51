# Julia's end of two pipes and some shared memory. Julia's own streams take ten times as long over a message.

const TEXT = 0  # in place of a function's number
const READ_AND_WRITE = 3  # of mmap
const SHARED = 1

struct Channel
    requests::Cint
    replies::Cint
    memory::Ptr{Float64}  # rows come in its first half, and go in its second
    bytes::Int
end

function Channel(requests::Integer, replies::Integer, file::Integer, bytes::Integer)
    memory = @ccall mmap(
        C_NULL::Ptr{Cvoid}, bytes::Csize_t, READ_AND_WRITE::Cint, SHARED::Cint, file::Cint, 0::Int64
    )::Ptr{Float64}
    systemerror("mmap", memory == Ptr{Float64}(-1))
    return Channel(requests, replies, memory, bytes)
end

"Fill `words` from the requests, or write them all to the replies. False once Python has gone."
function transfer(channel::Channel, words::Vector, reading::Bool)
    done = 0
    GC.@preserve words while done < sizeof(words)
        start, left = pointer(words) + done, sizeof(words) - done
        moved = if reading
            @ccall read(channel.requests::Cint, start::Ptr{Cvoid}, left::Csize_t)::Cssize_t
        else
            @ccall write(channel.replies::Cint, start::Ptr{Cvoid}, left::Csize_t)::Cssize_t
        end
        moved < 0 && Libc.errno() == Libc.EINTR && continue
        moved > 0 || return false
        done += moved
    end
    return true
end

"Compute batches until Python sends a text, which is returned. `nothing` once Python has gone."
function serve(channel::Channel)
    header = zeros(Int64, 2)
    while transfer(channel, header, true)
        number, count = header
        if number == TEXT
            text = zeros(UInt8, count)
            return transfer(channel, text, true) ? String(text) : nothing
        end
        haskey(FUNCTIONS, number) || error("The model's files have changed during the run. Run the command again.")
        invokelatest(compute_all, FUNCTIONS[number], count, channel.memory, channel.memory + channel.bytes ÷ 2)
        transfer(channel, header, false)
    end
    return nothing
end

function reply(channel::Channel, text::String)
    transfer(channel, Int64[TEXT, sizeof(text)], false)
    transfer(channel, Vector{UInt8}(text), false)
    return nothing
end
