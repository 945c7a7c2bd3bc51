"""`gss-bench list`."""


def command() -> None:
    """List the built-in suites, domains and planners."""
    import gss
    from benchmarks.commands import display
    from benchmarks.planners import registry
    from benchmarks.suites import suite_file

    suites = [(name, suite_file.read(path)[0].description) for name, path in suite_file.built_in().items()]
    display.table(["", ""], suites, "Suites")
    domains = [gss.domains.load(name) for name in gss.domains.names()]
    rows = [
        (d.name, str(d.state_dim), str(d.actions.dim), str(d.horizon), d.metric, ", ".join(d.controllers))
        for d in domains
    ]
    display.table(["name", "state", "action", "horizon", "metric", "controllers"], rows, "Domains")
    kinds = {name: registry.built_in(name) for name in registry.BUILT_IN}
    described = [(name, ", ".join(kind.backends), kind.summary) for name, kind in kinds.items()]
    display.table(["name", "backends", ""], described, "Planners")
    display.table(
        ["", ""], [(name, ", ".join(kind.options.model_fields) or "-") for name, kind in kinds.items()], "Options"
    )
    display.say("")
    display.say(
        "Name other domains as gymnax/ID or rddl/DOMAIN/INSTANCE, and your own domain or planner as file.py:function."
    )
