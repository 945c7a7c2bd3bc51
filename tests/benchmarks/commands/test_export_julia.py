def test_writes_or_prints_the_module_with_its_parameters(command_line, tmp_path):
    out = tmp_path / "new folder" / "ddi.jl"
    assert command_line("export-julia", "rotating-ddi", "--param", "alpha=1.5", "--out", out)[0] == 0
    assert "module Domain" in out.read_text()
    assert command_line("export-julia", "rotating-ddi", "--param", "alpha=1.5")[1] == out.read_text()
    assert command_line("export-julia", "rotating-ddi")[1] != out.read_text()


def test_a_failure_leaves_files_alone(command_line, tmp_path):
    for name, domain in (("cart.py", "lunar-lander"), ("cart.jl", "no-such-domain")):
        (tmp_path / name).write_text("mine")
        assert command_line("export-julia", domain, "--out", tmp_path / name)[0] == 2
        assert (tmp_path / name).read_text() == "mine"
