import ast
import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter

import pytest
import tifffile
from matplotlib import pyplot

import napari_fractional_tv as ftv

#: Imports point down this list.
LAYERS = [
    "cli",
    "reproduce",
    "plugin",
    "files",
    "formats",
    "studies",
    "pipeline",
    "uncertainty",
    "automatic",
    "execution",
    "tiling",
    "assembly",
    "legacy",
    "restore",
    "inputs",
    "defects",
    "messages",
    "noise",
    "engine",
    "support",
]


@pytest.fixture(scope="module")
def imports(root):
    """For each module, what it imports: the package's modules with a leading dot."""
    package, found = root / "src" / "napari_fractional_tv", {}
    modules = {
        "." + ".".join(path.relative_to(package).with_suffix("").parts): path
        for path in package.rglob("*.py")
    }
    for module, path in modules.items():
        named = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = module.rsplit(".", node.level)[0] + "." if node.level else ""
                target = (base + (node.module or "")).rstrip(".")
                for name in (f"{target}.{alias.name}" for alias in node.names):
                    own = [m for m in (name, target, f"{target}.__init__") if m in modules]
                    named.add(own[0] if node.level else target)
        found[module] = named
    del found[".__init__"]  # it only gathers the public names
    return found


def test_imports_point_down(imports):
    for module, named in imports.items():
        layer = module.split(".")[1]
        below = LAYERS[LAYERS.index(layer) :]
        own = {name.split(".")[1] for name in named if name.startswith(".")}
        others = {name.split(".")[0] for name in named if not name.startswith(".")}
        assert own <= {*below, *["__init__"] * (layer == "cli")}, module
        assert "napari_fractional_tv" not in others, module
        assert layer == "plugin" or not others & {"napari", "qtpy", "magicgui"}, module
        if layer in ("defects", "noise", "engine", "support"):
            assert others <= {"numpy", "scipy", *sys.stdlib_module_names}, module


def test_imports_form_no_circle(imports):
    order = list(TopologicalSorter(imports).static_order())  # it raises on a circle, and names it
    assert order.index(".engine.derivative") < order.index(".cli")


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
    reference = re.findall(r"\.\. auto\w+:: (\w+)", (root / "docs" / "api.rst").read_text())
    assert sorted(reference) == sorted(ftv.__all__)


def test_links_in_the_docs_lead_somewhere(root):
    for page in [root / "README.md", root / "CHANGELOG.md", *(root / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_citation_and_the_changelog_name_this_version(root):
    version = tomllib.loads((root / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (root / "CITATION.cff").read_text()
    assert f"\n## {version}\n" in (root / "CHANGELOG.md").read_text()


@pytest.mark.parametrize("name", ["frame", "stack", "movie", "crystal", "folder", "layer"])
def test_examples(name, root, capsys, monkeypatch):
    pyplot.switch_backend("agg")
    monkeypatch.setattr(pyplot, "show", pyplot.close)  # scripts/docs draws the figures
    runpy.run_path(str(root / "examples" / f"{name}.py"))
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
ftv.denoise_files("noisy.tif", "clean.tif")
"""


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_outside_the_checkout(route, root, tmp_path, picture, noisy, rms):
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
    tifffile.imwrite(tmp_path / "noisy.tif", noisy[:64, :64])
    run(sys.executable, "-c", INSTALLED, site, env=os.environ | {"PYTHONPATH": str(site)})
    assert rms(tifffile.imread(tmp_path / "clean.tif"), picture[:64, :64]) < 10  # half the noise


def test_the_example_of_deconvolution_gains_from_denoising_first(root, capsys, monkeypatch):
    pyplot.switch_backend("agg")
    monkeypatch.setattr(pyplot, "show", pyplot.close)
    runpy.run_path(str(root / "examples" / "deconvolution.py"))
    recorded, alone, denoised_first = map(
        float, re.findall(r"([\d.]+) dB", capsys.readouterr().out)
    )
    assert recorded < alone < denoised_first


@pytest.mark.parametrize("package", ["noise", "defects", "automatic", "restore"])
def test_tuned_numbers_have_names(package, root):
    """Quartiles and powers stand in formulas. Any other decimal in a function was tuned."""
    in_formulas, bare = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 1e6), []
    for path in (root / "src" / "napari_fractional_tv" / package).rglob("*.py"):
        for function in ast.walk(ast.parse(path.read_text())):
            for node in ast.walk(function) if isinstance(function, ast.FunctionDef) else ():
                is_decimal = isinstance(node, ast.Constant) and isinstance(node.value, float)
                if is_decimal and node.value not in in_formulas:
                    bare.append(f"{path.name}:{node.lineno} {node.value}")
    assert sorted(set(bare)) == []
