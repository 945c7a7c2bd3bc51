"""
Lets Python call models, a batch of rows at a time. It needs no packages, and is not a public interface.

A state's row is its numbers, the last step's reward, and 1 if the episode has ended. A row that fails gives NaN.
gss/adapters/julia/channel.py is the other side, and describes what crosses.
"""
module Serving

using ..Models: Models, Model, Noise, Row, advance, conform, dimension, point_of, restore, start!, store!, width

const INITIAL_NOISE = 4  # numbers from which a first state is drawn
const ROLES = (:initial, :step, :guide)

"One of a model's functions, on rows."
struct Rows{Role,M<:Model}
    model::M
    place::String  # of the model's definition
    noise::Noise
    state_width::Int
    inputs::Int
    outputs::Int
end

const FUNCTIONS = Dict{Int,Rows}()
const FAILURE = Ref{Any}(nothing)  # of the latest row that failed

function Rows(role::Symbol, model::Model, place::String)
    n, m = width(model.state), dimension(model.space)
    sizes = (initial=(INITIAL_NOISE, n + 2), step=(n + 2 + m + model.noise_dim, n + 2), guide=(n + 2, m))
    return Rows{role,typeof(model)}(model, place, Noise(), n, sizes[role]...)
end

@inline after(row::Row, count::Int) = Row(row.start + count * sizeof(Float64))

@inline function compute!(rows::Rows{:initial}, input::Row, output::Row)
    functions = rows.model.functions
    state = conform(rows.model.state, functions.initial(start!(rows.noise, input, INITIAL_NOISE)))
    store!(output, 1, (state, 0.0, functions.terminal(state)))
end

@inline function compute!(rows::Rows{:step}, input::Row, output::Row)
    model, n, m = rows.model, rows.state_width, dimension(rows.model.space)
    state, _ = restore(model.state, input, 1)
    input[n+2] > 0.5 && return store!(output, 1, (state, 0.0, true))  # planners step past the end, and ignore it
    point = ntuple(i -> input[n+2+i], Val(m))
    noise = start!(rows.noise, after(input, n + 2 + m), model.noise_dim)
    store!(output, 1, advance(model, state, point, noise))
end

@inline function compute!(rows::Rows{:guide}, input::Row, output::Row)
    model = rows.model
    input[rows.state_width+2] > 0.5 && return fill_row!(output, 0.0, rows.outputs)
    start!(rows.noise, input, rows.inputs)  # a guide that calls `rand()` is then a function of the state
    store!(output, 1, point_of(model.space, model.functions.guide(first(restore(model.state, input, 1)))))
end

fill_row!(row::Row, x::Float64, count::Int) = foreach(i -> row[i] = x, 1:count)

@inline function has_nan(row::Row, count::Int)
    found = false
    for i in 1:count
        found |= isnan(row[i])
    end
    return found
end

"Compute rows from `next[]` on. That counts, so it tells which one has thrown."
@noinline function compute_from!(next::Ref{Int}, rows::Rows, count::Int, inputs::Row, outputs::Row)
    for row in next[]:count-1
        next[] = row
        input, output = after(inputs, row * rows.inputs), after(outputs, row * rows.outputs)
        has_nan(input, rows.inputs) ? fill_row!(output, NaN, rows.outputs) : compute!(rows, input, output)
    end
end

const NEXT = Ref(0)

function compute_all(rows::Rows, count::Int, inputs::Ptr{Float64}, outputs::Ptr{Float64})
    NEXT[] = 0
    while true
        try
            compute_from!(NEXT, rows, count, Row(inputs), Row(outputs))
            return nothing
        catch failure
            failure isa InterruptException && rethrow()
            input = after(Row(inputs), NEXT[] * rows.inputs)
            FAILURE[] = (failure, catch_backtrace(), rows, [input[i] for i in 1:rows.inputs])
            fill_row!(after(Row(outputs), NEXT[] * rows.outputs), NaN, rows.outputs)
            NEXT[] += 1
        end
    end
end

"The error of the latest row that failed, or `nothing`. It is then forgotten."
function take_failure()
    FAILURE[] === nothing && return nothing
    failure, backtrace, rows, input = FAILURE[]
    forget_failure()
    message = Models.describe(failure, backtrace, rows.place)
    rows isa Rows{:initial} && return message
    n = rows.state_width
    action = rows isa Rows{:step} ? " and the action $(Float32.(input[n+2 .+ (1:dimension(rows.model.space))]))" : ""
    return replace("$message (for the state $(Float32.(input[1:n]))$action)", "Float32[" => "[")
end

forget_failure() = FAILURE[] = nothing

"Make a model's functions callable by their numbers, which count from `first`. Returns what Python needs to know."
function offer(first::Int, model::Model, place::String)
    functions = Dict{String,Any}()
    for (number, role) in zip(Iterators.countfrom(first), ROLES)
        role == :guide && model.functions.guide === nothing && continue
        rows = FUNCTIONS[number] = Rows(role, model, place)
        invokelatest(compute_all, rows, 0, Ptr{Float64}(0), Ptr{Float64}(0))  # compiles it
        functions[string(role)] = Any[number, rows.inputs, rows.outputs]
    end
    facts = Dict{String,Any}("functions" => functions, "horizon" => model.horizon, "discount" => model.discount)
    facts["noise_dim"] = model.noise_dim
    space = model.space
    facts["actions"] = space isa Models.Box ? Dict("low" => space.low, "high" => space.high) : space.points
    return facts
end

"`offer` the model of a file. The facts hold the text of all that was included, too."
function load(first::Int, path::String, name::String, params::Dict{String,Any})
    facts = invokelatest(offer, first, Models.load(path, name, params)...)
    facts["sources"] = Models.FILES[path].contents
    return facts
end

"Forget the model whose functions count from `first`."
withdraw(first::Int) = foreach(number -> delete!(FUNCTIONS, number), first:first+length(ROLES)-1)

"The address of function `number` as an external step, for a caller in this process and on its main thread."
function address(number::Int)
    name = Symbol(:function_, number)
    @eval $name(count, inputs, outputs) = compute_all($(FUNCTIONS[number]), count, inputs, outputs)
    return UInt(@eval @cfunction($name, Cvoid, (Int, Ptr{Float64}, Ptr{Float64})))
end

"The value of an expression in this module, or its error, as JSON."
function answer(expression::String)
    try
        return json(Dict("value" => Core.eval(Serving, Meta.parse(expression))))
    catch failure
        return json(Dict("error" => sprint(showerror, failure)))
    finally
        flush(stdout)
        flush(stderr)
    end
end

include("json.jl")
include("channel.jl")

end
