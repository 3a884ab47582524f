"""Each test has a process of its own, since it concerns what that process has imported."""

import subprocess
import sys

FIT = """
import sys
from bayes_epi.cli.main import main

sys.argv[1:] = "fit boarding_school --seed 1 --strict".split()
try:
    main()
except SystemExit as ended:
    assert not ended.code
"""


def run(program, folder=None):
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=folder)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def test_a_repeated_fit_runs_no_arviz_and_leaves_it_and_dask_importable(school_fit):
    """`school_fit` has filled the cache. A fit that compiles needs PyMC, which may import ArviZ."""
    afterwards = """
assert not {"arviz", "matplotlib.pyplot", "pymc", "distributed"} & set(sys.modules)
import arviz, dask.array
assert sys.modules["nutpie.sample"].arviz.from_dict is arviz.from_dict
assert dask.array.ones(3).sum().compute() == 3
"""
    assert "\nR0," in run(FIT + afterwards)


def test_a_fit_and_its_report_do_not_import_an_installed_jax_and_leave_it_importable(school_fit, tmp_path):
    (tmp_path / "jax.py").write_text("print('JAX is imported')")
    printed = run(FIT.replace("--strict", "--out run") + "print('done')\nimport jax", tmp_path)
    assert printed.endswith("done\nJAX is imported\n")


def test_a_nutpie_that_needs_arviz_at_once_gets_the_real_one(tmp_path):
    (tmp_path / "nutpie.py").write_text("from arviz import from_dict")
    (tmp_path / "arviz.py").write_text("from_dict = 'real'")
    program = """
from bayes_epi.cli.startup import import_nutpie_without_arviz
import_nutpie_without_arviz()
import nutpie
print(nutpie.from_dict)
"""
    assert run(program, tmp_path) == "real\n"
