import ast
import os
import re
import runpy
import shutil
import subprocess
import sys

import pytest

import napari_fractional_tv as ftv

LAYERS = ["engine", "pipeline", "studies", "files", "plugin"]


def test_imports_point_down(root):
    package = root / "src" / "napari_fractional_tv"
    for rank, layer in enumerate(LAYERS):
        for path in (package / layer).rglob("*.py"):
            depth = len(path.relative_to(package).parts)
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom) and node.level:
                    assert node.level < depth or node.module.split(".")[0] in LAYERS[:rank], path
                elif isinstance(node, ast.Import | ast.ImportFrom):
                    name = getattr(node, "module", node.names[0].name).split(".")[0]
                    assert layer == "plugin" or name not in ("napari", "qtpy", "magicgui"), path
                    assert layer != "engine" or name in {
                        "numpy",
                        "scipy",
                        *sys.stdlib_module_names,
                    }, path


def test_importing_brings_neither_napari_nor_qt():
    code = "import sys, napari_fractional_tv; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "scipy" in loaded
    assert not {"napari", "qtpy", "PyQt6", "magicgui"} & set(loaded)


def test_every_public_name_is_documented(root):
    manual = "".join(path.read_text() for path in (root / "docs").glob("*.md"))
    assert [
        name for name in ftv.__all__ if not getattr(ftv, name).__doc__ or name not in manual
    ] == []


def test_links_in_the_docs_lead_somewhere(root):
    for page in [root / "README.md", *(root / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


@pytest.mark.parametrize("name", ["denoise_array.py", "denoise_layer.py"])
def test_examples(name, root, capsys):
    runpy.run_path(str(root / "examples" / name))
    before, after = map(
        float, re.search(r"PSNR\D+([\d.]+)\D+([\d.]+)", capsys.readouterr().out).groups()
    )
    assert after > before + 5


INSTALLED = """
import sys, npe2, napari_fractional_tv as ftv
from napari.components import ViewerModel

assert ftv.__file__.startswith(sys.argv[1]), ftv.__file__
manager = npe2.PluginManager.instance()
manager.discover()
assert len(manager.get_manifest("napari-fractional-tv").contributions.widgets) == 5
viewer = ViewerModel()
(clean,) = viewer.open_sample("napari-fractional-tv", "saddle")
noisy = viewer.add_image(ftv.add_noise(clean.data, 0.1, seed=0))
assert ftv.denoise_layer(viewer, noisy, clean).metadata["metrics"]["psnr"] > 35
"""


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_outside_the_checkout(route, root, tmp_path):
    def run(*command, **options):
        subprocess.run(list(map(str, command)), check=True, **{"cwd": tmp_path} | options)

    copy = tmp_path / "copy"
    shutil.copytree(root / "src", copy / "src", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(root / name, copy)
    if route == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", copy)
        (source,) = (tmp_path / "dist").glob("*.whl")
    else:
        git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Copy"]):
            run(*git, *words, cwd=copy)
        source = f"git+{copy.as_uri()}"
    site = tmp_path / "site"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        site,
        source,
    )
    run(sys.executable, "-c", INSTALLED, site, env=os.environ | {"PYTHONPATH": str(site)})
