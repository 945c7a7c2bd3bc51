"""
One of gss-bench's planners, in a Python process of its own. It needs no packages, and is not a public interface.

Python always asks, and we answer. So while it decides, we serve its calls of the model, and its next text holds the
action. benchmarks/julia_policy.py is the other side.
"""
module Remote

using ..Models: Models, Model
using ..Serving: Serving

const MEMORY_BYTES = 1 << 20  # as in channel.py
const F_SETFD = 2
const FD_CLOEXEC = 1
const NEXT_FUNCTION = Ref(-1 << 30)  # Python numbers the models that it loads from 1 up

mutable struct Planner{M<:Model}
    model::M
    first_function::Int
    python::String
    process::Base.Process
    channel::Union{Serving.Channel,Nothing}
end

"""
Start Python, and wait until it has compiled the planner. `settings` hold its `planner`, `seconds`, `options`, `seed`,
and the `origin` of an exported domain or `nothing`.
"""
function Planner(model::Model, python::AbstractString, settings::NamedTuple)
    first_function = NEXT_FUNCTION[] += length(Serving.ROLES)
    facts = Serving.offer(first_function, model, "the model")
    planner = mktemp() do path, memory
        truncate(memory, MEMORY_BYTES)
        process, requests, replies = started(`$python -P -m benchmarks.julia_policy $path`)
        channel = Serving.Channel(requests, replies, Base.cconvert(Cint, fd(memory)), MEMORY_BYTES)
        opened = finalizer(close, Planner(model, first_function, String(python), process, channel))
        next_message(opened)  # Python has opened the memory, so its name can go
        return opened
    end
    ask(planner, (; settings..., facts))
    return planner
end

"The process, and our ends of its standard output and input."
function started(command::Cmd)
    (requests, its_output), (its_input, replies) = pipe(), pipe()
    try
        redirected = pipeline(command; stdin=RawFD(its_input), stdout=RawFD(its_output), stderr)
        return run(redirected; wait=false), requests, replies
    catch failure
        close_all(requests, replies)
        failure isa Base.IOError || rethrow()
        error("Cannot start $(first(command.exec)). Name the Python that has gss-bench in `python`.")
    finally
        close_all(its_input, its_output)
    end
end

function pipe()
    ends = zeros(Cint, 2)
    systemerror("pipe", @ccall(pipe(ends::Ptr{Cint})::Cint) != 0)
    foreach(file -> @ccall(fcntl(file::Cint, F_SETFD::Cint; FD_CLOEXEC::Cint)::Cint), ends)
    return ends
end

close_all(files...) = foreach(file -> @ccall(close(file::Cint)::Cint), files)

"Python ends once it finds the pipes closed."
function Base.close(planner::Planner)
    channel, planner.channel = planner.channel, nothing
    channel === nothing && return
    close_all(channel.requests, channel.replies)
    @ccall munmap(channel.memory::Ptr{Cvoid}, channel.bytes::Csize_t)::Cint
    return nothing
end

"Python's next text, less its first word. That is `error` before the message of one."
function next_message(planner::Planner)
    text = try
        Models.keeping_default_generator(() -> Serving.serve(planner.channel))
    catch
        close(planner)  # an interrupt would leave the two sides out of step
        rethrow()
    end
    if text === nothing
        close(planner)
        error("$(planner.python) has ended; see above. It must be a Python that has gss-bench: name one in `python`.")
    end
    word, rest = split(text, ' '; limit=2)
    word == "error" || return rest
    error(occursin("NaN", rest) ? something(Serving.take_failure(), rest) : rest)
end

function ask(planner::Planner, request::NamedTuple)
    planner.channel === nothing && error("This policy has been closed. Call `solve` again.")
    Serving.forget_failure()
    Serving.reply(planner.channel, Serving.json(request))
    return next_message(planner)
end

"Begin an episode, with the planner's draws from `seed`."
reset!(planner::Planner, seed::Integer) = (ask(planner, (; seed=seed % UInt32)); planner)

"The model's action in one of its states, and the simulator steps that it took to find."
function decide(planner::Planner, state, steps_left::Integer)
    model = planner.model
    answer = ask(planner, (; state=Models.flattened(Models.conform(model.state, state)), steps_left))
    work, point... = parse.(Float64, split(answer))
    if (failure = Serving.take_failure()) !== nothing
        @warn "A step failed while planning, and counted as NaN. $failure" maxlog = 1
    end
    return Models.action_at(model.space, Tuple(point)), work
end

"The Python of the environment that holds this package or lies beside it as `.venv`, or else the one on PATH."
function default_python()
    folder = @__DIR__
    while folder != dirname(folder)
        folder = dirname(folder)
        for environment in (folder, joinpath(folder, ".venv"))
            python = joinpath(environment, "bin", "python")
            isfile(joinpath(environment, "pyvenv.cfg")) && isfile(python) && return python
        end
    end
    return "python3"
end

end
