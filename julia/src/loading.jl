# Running a user's file, and saying where it fails.

const POMDPS_ID = Base.PkgId(Base.UUID("a93abf59-7444-517b-a68a-c42f96afdd7d"), "POMDPs")
const LONGEST_MESSAGE = 1000

struct File
    home::Module
    contents::Dict{String,String}  # by path: its own, and those of the files that it includes
end

const FILES = Dict{String,File}()

"An error that names its place already."
struct ModelError <: Exception
    message::String
end

Base.showerror(io::IO, error::ModelError) = print(io, error.message)

"A module under Main with `include` and `eval` of its own."
new_module(name::Symbol) = Core.eval(Main, :(module $(gensym(name)) end))

is_current(file::File) = all(((path, text),) -> isfile(path) && read(path, String) == text, file.contents)

"Run a file, unless it has been run with these contents. It can use the packages of the project that it lies in."
function run_file(path::String)
    haskey(FILES, path) && is_current(FILES[path]) && return FILES[path]
    project = Base.current_project(dirname(path))
    project === nothing || project in LOAD_PATH || push!(LOAD_PATH, project)
    file = File(new_module(:ModelFile), Dict())
    note(home, included) = is_within(home, file.home) && (file.contents[included] = read(included, String))
    push!(Base.include_callbacks, note)
    try
        Base.include(file.home, path)
    finally
        filter!(!=(note), Base.include_callbacks)
    end
    return FILES[path] = file
end

is_within(inner::Module, outer::Module) =
    inner === outer || (parentmodule(inner) !== inner && is_within(parentmodule(inner), outer))

"""
The model that the function `name` in a file returns for the keyword arguments `params`, and its place for errors.
Its functions are new, so they can be called only through `invokelatest` or from a later call into Julia.
"""
function load(path::String, name::String, params::Dict{String,Any})
    place = path
    try
        home = run_file(path).home
        invokelatest(isdefined, home, Symbol(name)) || error("It defines no function `$name`. Check the name.")
        build = invokelatest(getproperty, home, Symbol(name))
        place = something(invokelatest(definition_of, build), path)
        given = Dict{Symbol,Any}(Symbol(key) => value for (key, value) in params)
        horizon, bounds = pop!(given, :horizon, nothing), pop!(given, :bounds, nothing)
        invokelatest(check_keywords, build, keys(given))
        source = invokelatest(build; given...)
        if haskey(Base.loaded_modules, POMDPS_ID) && !invokelatest(isdefined, Models, :POMDPs)
            include(joinpath(@__DIR__, "mdp_parts.jl"))
        end
        return invokelatest(Model, source; horizon, bounds), place
    catch failure
        throw(ModelError(invokelatest(describe, failure, catch_backtrace(), place)))
    end
end

function definition_of(@nospecialize(build))
    hasmethod(build, Tuple{}) || error("It must be a function that takes only keyword arguments, each with a default.")
    method = which(build, Tuple{})
    return isfile(string(method.file)) ? "$(method.file):$(method.line)" : nothing
end

function check_keywords(@nospecialize(build), given)
    known = Base.kwarg_decl(which(build, Tuple{}))
    any(name -> endswith(string(name), "..."), known) && return
    for name in given
        name in known || error("It has no parameter `$name`. Choose from: $(join([known; :horizon; :bounds], ", ")).")
    end
end

"An error in one line. It names the innermost line of a user's file or else of a package, or else `place`."
function describe(@nospecialize(failure), backtrace, place::String)
    failure isa ModelError && return failure.message
    frames = [(string(frame.file), frame.line) for frame in stacktrace(backtrace) if frame.line > 0]
    filter!(((file, _),) -> is_foreign(file), frames)
    own = filter(((file, _),) -> any(known -> haskey(known.contents, file), values(FILES)), frames)
    while failure isa LoadError
        own = [(failure.file, failure.line)]
        failure = failure.error
    end
    isempty(frames) && isempty(own) || (place = join(first([own; frames]), ":"))
    text = first(split(sprint(showerror, failure), r"Stacktrace:|Closest candidates"))
    return "Julia at $place: $(first(join(split(text), " "), LONGEST_MESSAGE))"
end

"Whether a file is neither Julia's own nor ours."
function is_foreign(file::String)
    isabspath(file) && isfile(file) || return false
    return !any(folder -> startswith(file, folder), (dirname(@__DIR__), dirname(Sys.STDLIB)))
end
