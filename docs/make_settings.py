"""Write settings.md from the table of settings. A test holds the two together."""

from pathlib import Path

from oceanvar_mini.cli.options import WITHOUT_FLAG, explanation, flag, is_list, metavar
from oceanvar_mini.config.settings import Settings

PAGE = Path(__file__).with_name("settings.md")
SECTIONS = {
    "background": "Input",
    "statistics": "Statistics",
    "ensemble": "Ensemble",
    "filter": "Filter and solver",
    "qc": "Quality control",
    "output": "Output",
    "layout": "Running",
    "start": "Cycling, with the `cycle` command",
    "profiles": "Twin experiments",
}
INTRODUCTION = """\
# Settings

<!-- Written by make_settings.py from oceanvar_mini/config/settings.py. -->

Every option of `run` is also a key of the case file, and the flag wins. A case file is TOML, and
its paths are relative to the file:

```toml
background = ["thetao.nc", "so.nc"]
obs = "argo"
date = 2024-01-05
window = 5
length_scale = 200
obs_error = [0.5, 0.1]
qc = false

[instrument_error]
xbt = [0.8, 0.1]
```

Keys may have `-` for `_`, in any letter case, and an unknown key is an error. Each switch has a
`--no-` form, such as `--no-qc`.
"""


def page() -> str:
    lines = [INTRODUCTION.rstrip()]
    for name in Settings.model_fields:
        if name in SECTIONS:
            lines += ["", f"## {SECTIONS[name]}", "", "| option | meaning |", "|---|---|"]
        usage = f"{flag(name)} {metavar(name)}{'...' * is_list(name)}".strip()
        if name in WITHOUT_FLAG:
            usage = f"[{name}.{metavar(name)}]"
        cells = (cell.replace("|", "\\|") for cell in (f"`{usage}`", explanation(name)))
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
