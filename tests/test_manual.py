"""What users read has to run, and has to cover the whole interface."""

import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import control_loewner as cl

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "docs" / "quickstart.md", *sorted(ROOT.glob("docs/guides/*.md"))]
PUBLIC = [
    getattr(cl, name)
    for name in cl.__all__
    if callable(getattr(cl, name)) and name not in ("LoewnerWarning", "ParametricSystem")
]
PUBLIC += [getattr(cl.plants, name) for name in cl.plants.__all__]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_code_of_a_page_runs_without_a_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    assert blocks
    exec(compile("\n".join(blocks), page.name, "exec"), {})


@pytest.mark.filterwarnings("ignore::control_loewner.LoewnerWarning", "ignore:.*non-interactive")
@pytest.mark.parametrize(
    ("lab", "lesson"),
    [
        ("lab1_interpolation", lambda found: found["pencil"].rank() == 2),
        ("lab2_noisy_sweep", lambda found: found["model"].nstates == 3 and len(found["model"].report.wild) == 1),
        (
            "lab3_control",
            lambda found: [row.verdict for row in found["table"].rows] == ["unstable", "stable", "stable"],
        ),
    ],
)
def test_a_lab_shows_what_it_says(lab, lesson):
    assert lesson(runpy.run_path(str(ROOT / "examples" / "labs" / f"{lab}.py")))


@pytest.mark.parametrize("function", PUBLIC, ids=lambda function: function.__name__)
def test_every_argument_is_documented(function):
    documented = set(re.findall(r"\w+", " ".join(re.findall(r"(?m)^([*\w, ]+?)(?: : .*)?$", inspect.getdoc(function)))))
    assert set(inspect.signature(function).parameters) <= documented


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"auto\w+:: (\w+)(?:\(\))?$", (ROOT / "docs" / "api.rst").read_text("utf-8"), re.MULTILINE)
    assert sorted([*listed, "plants"]) == sorted(cl.__all__)


def test_importing_patches_nothing_and_needs_no_extra():
    hidden = "import sys; sys.modules.update(dict.fromkeys(['slycot', 'skrf', 'pyuff', 'openpyxl', 'harold', 'dask']))"
    use = "K = cl.lddc(ct.frd(ct.tf(1, [1, 1]), [0.01 * 1.5**k for k in range(25)]), ct.tf(2, [1, 2]))"
    check = "print(K.nstates, hasattr(ct.FrequencyResponseData, 'fit'))"
    script = f"{hidden}; import control as ct, control_loewner as cl; {use}; {check}"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "1 False\n"
