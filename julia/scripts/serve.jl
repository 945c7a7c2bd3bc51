# The process in which models run. Its arguments are those of `Serving.Channel`.

const PR_SET_PDEATHSIG = 1
const SIGKILL = 9

if Sys.islinux()  # elsewhere it ends when it finds the pipes closed, which a model that hangs never does
    @ccall prctl(PR_SET_PDEATHSIG::Cint; SIGKILL::Culong)::Cint
end

include(joinpath(@__DIR__, "..", "src", "Models.jl"))
include(joinpath(@__DIR__, "..", "src", "Serving.jl"))

let channel = Serving.Channel(parse.(Int, ARGS)...)
    while (expression = Serving.serve(channel)) !== nothing
        Serving.reply(channel, Serving.answer(expression))
    end
end
