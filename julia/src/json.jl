# What Python's `json.loads` reads. Julia has no writer without a package.

function json(@nospecialize(x))
    io = IOBuffer()
    write_json(io, x)
    return String(take!(io))
end

function write_json(io::IOBuffer, @nospecialize(x))
    if x === nothing
        print(io, "null")
    elseif x isa Integer
        print(io, x)
    elseif x isa Real
        print(io, replace(string(Float64(x)), "Inf" => "Infinity"))
    elseif x isa Union{AbstractString,Symbol}
        write_json_string(io, String(x))
    elseif x isa Union{AbstractDict,NamedTuple}
        print(io, '{')
        for (i, (key, value)) in enumerate(pairs(x))
            i > 1 && print(io, ',')
            write_json_string(io, string(key))
            print(io, ':')
            write_json(io, value)
        end
        print(io, '}')
    else
        print(io, '[')
        for (i, entry) in enumerate(x)
            i > 1 && print(io, ',')
            write_json(io, entry)
        end
        print(io, ']')
    end
end

function write_json_string(io::IOBuffer, text::String)
    print(io, '"')
    for byte in codeunits(text)
        is_plain = byte >= UInt8(' ') && byte != UInt8('"') && byte != UInt8('\\')
        is_plain ? write(io, byte) : print(io, "\\u", string(byte; base=16, pad=4))
    end
    print(io, '"')
end
