import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gss
from benchmarks.suites import expansion, schema, suite_file

TEXT = """# Étude
name = "étude"
seeds = 2
budgets = [0.01]

[[domains]]
name = "rotating-ddi"
sweep = { alpha = [0, 1.5] }

[[planners]]
name = "guide"

[[planners]]
name = "dpw"
label = "tree"
"""


def read(tmp_path, content):
    path = tmp_path / "my suite.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return suite_file.read(path)[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_give_one_suite(tmp_path, encoding, newline):
    found = read(tmp_path, TEXT.replace("\n", newline).encode(encoding))
    assert found == read(tmp_path, TEXT)
    assert (found.name, list(found.seeds), found.budgets) == ("étude", [0, 1], [0.01])
    assert repr(found.domains[0].settings()) == "[{'alpha': 0.0}, {'alpha': 1.5}]"


def test_no_break_spaces_are_spaces(tmp_path):
    assert read(tmp_path, TEXT.replace(" ", "\xa0")) == read(tmp_path, TEXT)


def test_a_code_page_is_refused_in_a_value_but_not_in_a_comment(tmp_path):
    with pytest.raises(gss.InputError, match=r"toml:2: .*UTF-8"):
        read(tmp_path, TEXT.encode("cp1252"))
    assert read(tmp_path, TEXT.replace("étude", "plain").encode("cp1252")).name == "plain"


@pytest.mark.parametrize("written", ["0.01", '"10ms"', '["10 MS"]', '"0.01s"', '"1e-2"', '["10000 µs"]'])
def test_a_budget_as_people_write_it(tmp_path, written):
    assert read(tmp_path, TEXT.replace("[0.01]", written)).budgets == [0.01]


@pytest.mark.parametrize(("written", "seeds"), [(2, [0, 1]), ("2", [0, 1]), ([7, 3, 7], [7, 3]), ("4,8-9", [4, 8, 9])])
def test_seeds_as_people_write_them(written, seeds):
    assert list(schema.seed_list(written)) == seeds


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budgets", "budget", r"toml:4: budget: Unknown key 'budget'. Did you mean 'budgets'"),
        ("label", "lable", r"toml:15: planners\[2\].lable: .* Did you mean 'label'"),
        ("sweep", "swep", r"toml:8: domains\[1\].swep: .* Did you mean 'sweep'"),
        ("seeds = 2", "", "seeds: This key is missing"),
        ("[0.01]", "10ms", r"not valid TOML.*line 4"),
        ("[0, 1.5]", "[]", r"sweep.alpha: .*at least 1"),
        ("sweep", "params = { alpha = 1 }\nsweep", "both `params` and `sweep`"),
        ("seeds = 2", "seeds = 1_000_000_000_000", "1,000,000,000,000 seeds are beyond the limit"),
        *(("[0.01]", bad, r"toml:4: budgets\[1\]: .* not a time") for bad in ("0", "nan", "inf", "true", '"10m"')),
        *(("seeds = 2", f"seeds = {bad}", "names no seeds") for bad in ("0", "[-1]", "[]", "2.5", "true", '"9-3"')),
    ],
)
def test_a_fault_names_its_place(tmp_path, old, new, message):
    with pytest.raises(gss.InputError, match=message):
        read(tmp_path, TEXT.replace(old, new))


def test_a_huge_file_is_refused_with_its_size(tmp_path):
    with pytest.raises(gss.InputError, match="2,000,000 bytes"):
        read(tmp_path, b"#" * 2_000_000)


def test_a_missing_suite_is_met_with_the_nearest(tmp_path):
    read(tmp_path, TEXT)
    with pytest.raises(gss.InputError, match=r"Did you mean '.*my suite.toml'"):
        suite_file.read(tmp_path / "my suit.toml")


KEYS = st.sampled_from([*schema.Suite.model_fields, *schema.PlannerEntry.model_fields, "sweep", "params"])
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=6),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(KEYS, VALUES)
def test_any_value_is_accepted_or_refused_cleanly(key, value):
    table = {"name": "a", "seeds": 1, "domains": ["d"], "planners": ["p"]} | {key: value}
    with contextlib.suppress(gss.InputError):
        found = suite_file.parse(table, suite_file.Source(text=TEXT))
        assert len(found.seeds) >= 1 and all(budget > 0 for budget in found.budgets)


SUITE_KEYS = (
    "name description seeds budgets cores device timeout setup_timeout skip_unsupported files domains planners x"
)
LITERALS = [
    "1",
    "0",
    "-1",
    "1.5",
    "nan",
    "inf",
    "1e400",
    "9" * 400,
    "true",
    "1979-05-27",
    "07:32:00",
    '""',
    '"²"',
    '"٣"',
]
LITERALS += [
    '"10ms"',
    '"1-3"',
    f'"{"9" * 5000}"',
    '"1e999s"',
    '"\\u0000"',
    '"a.py:f"',
    '"\\u0000.py:f"',
    '"~nobody-here/a.py:f"',
    "[]",
    "{}",
]
LITERALS += ["[[1]]", '[1, "a"]', '"guide"', '"storage"', f"[{'9' * 400}, 0.5]"]
ENTRY_KEYS = "name label params sweep options backend budgets seeds domains timeout"


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    st.sampled_from(SUITE_KEYS.split()),
    st.sampled_from(["", *ENTRY_KEYS.split(), "sweep.count", "params.count", "options.x"]),
    st.sampled_from(LITERALS),
    st.sampled_from([b"", b"", b"\xff", b"\0", b"[", b"\n[[planners]]"]),
)
def test_any_suite_file_gives_jobs_or_an_input_error(tmp_path_factory, key, inner, value, junk):
    table = {"seeds": "2", "domains": '"storage"', "planners": '"guide"'}
    if inner:
        key = "domains" if inner.startswith(("params", "sweep")) or key == "domains" else "planners"
        value = f"[{{ {inner} = {value}{f', name = {table[key]}' * (inner != 'name')} }}]"
    path = tmp_path_factory.getbasetemp() / "fuzzed.toml"
    path.write_bytes("\n".join(map(" = ".join, (table | {key: value}).items())).encode() + junk)
    with contextlib.suppress(gss.InputError):
        assert all(len(seeds) for _, seeds in expansion.make(*suite_file.read(path)).work)
