import random
from datetime import datetime
from pathlib import Path

import pytest

from oceanvar_mini.config.case import load_settings, write_case
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from tests.basin import scratch  # noqa: F401

CASE = """# Température
background = ["t.nc", "s.nc"]
obs = "argo"
temperature = "in-situ"
date = "2013-10-14"
length_scale = 1250.5
obs_error = [0.5, 0.1]
qc = false
[instrument_error]
xbt = [0.3, 0.1]
"""
EXPECTED = Settings(
    background=(Path("cases/t.nc"), Path("cases/s.nc")),
    obs=(Path("cases/argo"),),
    temperature="in-situ",
    date=datetime(2013, 10, 14),
    length_scale=1250.5,
    obs_error=(0.5, 0.1),
    qc=False,
    instrument_error={"xbt": (0.3, 0.1)},
)


def load(content, **overrides):
    Path("cases").mkdir(exist_ok=True)
    Path("cases/a.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings("cases/a.toml", **overrides)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\n\n"])
def test_any_encoding_and_line_end(encoding, end):
    assert load(CASE.replace("\n", end).encode(encoding)) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("length_scale", "Length-Scale"),
        ("1250.5", '"1250.5"'),
        ("in-situ", "In Situ"),
        ("in-situ", "insitu"),
        ("xbt", "XBT"),
        ("qc = false", "no-qc = true"),
        (" = ", "\xa0=\xa0"),
        ("# Température", '```toml\ntitle = "A case"\nformat_version = 1'),
        ('"2013-10-14"', "2013-10-14"),
        ('"2013-10-14"', "20131014"),
        ('"2013-10-14"', "2013-10-14T02:00:00+02:00"),
        ("2013-10-14", "14/10/2013"),
        ("2013-10-14", "10/14/2013"),
        ("2013-10-14", "14 Oct 2013"),
    ],
)
def test_other_spellings(old, new):
    assert load(CASE.replace(old, new)) == EXPECTED


def test_a_preset_ignores_letter_case_and_a_file_keeps_it():
    assert load('grid = "Global-1DEG"').grid == "global-1deg"
    assert load('grid = "./Tiny"').grid == "cases/Tiny"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("length_scale", "lenght_scale", "'lenght_scale'; did you mean length_scale"),
        ("1250.5", "1250,5", "line 6.*decimal point"),
        ("1250.5", "true", "length_scale: cannot be true or false"),
        ("1250.5", "[100, true]", "length_scale: cannot be true or false"),
        ("2013-10-14", "01/02/2013", "ambiguous"),
        ("# Temp", "Temp", "line 1.*start a comment with #"),
        ("argo", r"C:\data", "write paths with /"),
        ('"argo"', "[3]", "obs: must be a path in quotes, not 3"),
        ("[0.5, 0.1]", "0.5", "obs_error: needs two numbers"),
        ("qc = false", "sea_level_error = 0.03", "for the background and the observations"),
        ("qc = false", "qc = false\nno_qc = true", "qc is set twice"),
        ("# Température", "format_version = 2", "needs a later oceanvar_mini"),
        (CASE, "", "holds no settings"),
    ],
)
def test_refusals_name_the_file_and_the_cause(old, new, cause):
    with pytest.raises(InputError, match=f"^cases/a.toml: .*{cause}"):
        load(CASE.replace(old, new))


def test_flags_win_and_their_paths_are_from_the_current_folder():
    settings = load(CASE, obs=["here", "~/there"], instrument_error={"ctd": (1, 2)}, date=None)
    assert settings.obs == (Path("here"), Path.home() / "there")
    assert settings.instrument_error == {"xbt": (0.3, 0.1), "ctd": (1, 2)}
    assert (settings.date, settings.background) == (None, EXPECTED.background)


def test_a_written_case_reads_back():
    write_case(Path("cases/b.toml"), load(CASE), "A heading\nof two lines")
    assert load_settings("cases/b.toml") == EXPECTED


@pytest.mark.slow
def test_fuzzing_gives_settings_or_one_line():
    chance, outcomes = random.Random(0), set()
    odd = (
        *("nan", "-inf", "-1", "0", "1e-400", "1e400", "9" * 400, "9" * 5000, "true", "12:00:00"),
        *('""', '"~nobody/x"', r'"a\u0000"', r'"a\nb"', '"0001-01-01T00:00+05:00"', '"1e5"'),
        *("[]", "[[]]", "[1, 2, 3]", '["a", 1]', "{}", "{ xbt = 1 }", "[{}]", "[" * 2000),
        *("0001-01-01T00:00:00+05:00", "9999-12-31T23:59:59-05:00", "[true, true]"),
    )
    names = *Settings.model_fields, "format_version", "no_qc"
    contents = [f"{name} = {value}".encode() for name in names for value in odd]
    for _ in range(1000):
        content = bytearray(CASE.encode(chance.choice(["utf-8", "utf-8", "utf-16"])))
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(content))
            content[at : at + chance.randrange(4)] = chance.randbytes(chance.randrange(3))
        contents.append(bytes(content))
    for content in contents:
        try:
            outcomes.add(type(load(content)))
        except InputError as error:
            outcomes.add(InputError)
            assert str(error).startswith("cases/a.toml: "), content
            assert "\n" not in str(error) and len(str(error)) < 300, content
    assert outcomes == {Settings, InputError}


@pytest.mark.parametrize("name", ["mean.nc", "none"])
def test_a_mean_topography_lies_beside_the_case_file(tmp_path, name):
    (tmp_path / "case.toml").write_text(f'mdt = "{name}"')
    expected = name if name == "none" else str(tmp_path / name)
    assert load_settings(tmp_path / "case.toml").mdt == expected
