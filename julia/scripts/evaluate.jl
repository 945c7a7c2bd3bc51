# Calls the functions of generated modules on given arguments, for `gss-bench check`.
#
# Each command-line argument is a folder with module.jl and a file FUNCTION.in for each function. All numbers are Float64.
#   FUNCTION.in   the number of arguments, the length of each, and then the arguments of one call after another
#   FUNCTION.out  the bytes that the calls allocated, 1 if the result type is inferred, and then the results

@noinline function call_all!(results, f::F, calls) where {F}
    for i in eachindex(calls)
        results[i] = f(calls[i]...)
    end
    return nothing
end

allocated_by(results, f::F, calls) where {F} = @allocated call_all!(results, f, calls)

function evaluate(@nospecialize(f), numbers)
    n_arguments = Int(numbers[1])
    sizes = Int.(numbers[2:1+n_arguments])
    ends = cumsum(sizes)
    columns = reshape(numbers[2+n_arguments:end], ends[end], :)
    calls = [Tuple(Tuple(columns[stop-n+1:stop, i]) for (n, stop) in zip(sizes, ends)) for i in axes(columns, 2)]
    results = Vector{typeof(f(calls[1]...))}(undef, length(calls))
    allocated_by(results, f, calls)  # compiles
    allocated = allocated_by(results, f, calls)
    stable = Base.return_types(f, eltype(calls)) == [eltype(results)]
    output = Float64[allocated, stable]
    for result in Vector{Any}(results), value in result
        push!(output, value)
    end
    return output
end

for folder in ARGS
    generated = Base.include(Module(), joinpath(folder, "module.jl"))
    for file in filter(name -> endswith(name, ".in"), readdir(folder))
        name = first(splitext(file))
        numbers = collect(reinterpret(Float64, read(joinpath(folder, file))))
        f = Base.invokelatest(getfield, generated, Symbol(name))
        write(joinpath(folder, name * ".out"), Base.invokelatest(evaluate, f, numbers))
    end
end
