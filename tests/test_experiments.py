"""The experiments' tables, figures, verdicts and files."""

import os
import re
import subprocess
import sys
from base64 import b64decode
from contextlib import redirect_stdout
from dataclasses import replace
from html import escape
from io import BytesIO, StringIO, TextIOWrapper
from itertools import combinations

import literal
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from loopback import server  # noqa: F401

import submodspec as ss
from submodspec.datasets.synthetic import make_correlated
from submodspec.experiments import measurements, predictors
from submodspec.experiments.claims import check_claims
from submodspec.experiments.measurements import (
    BOSTON,
    WORLD_BANK,
    compare_methods,
    compare_parameters,
    run_experiment,
)
from submodspec.experiments.plots import PARAMETER_LOOKS, plot_parameters, plot_r2
from submodspec.experiments.predictors import FAMILIES, scores
from submodspec.experiments.pruned_ratios import pivot_by_k, pruned_table
from submodspec.experiments.report import print_safely
from submodspec.experiments.reproduce import reproduce

METHODS = {"OPT": "optimum", "FR": "forward", "OMP": "omp", "OBL": "oblivious", "L1": "lasso_refit"}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def small():
    return ss.Problem.from_data(*make_correlated(40, 9, kind="ar1", rho=0.8, signals=3))


@pytest.mark.parametrize("name, title", [("boston", BOSTON), ("world_bank", WORLD_BANK)])
def test_reference(name, title, load, reference):
    e, facts = run_experiment(title, [ss.Problem.from_data(*load(name))]), reference[name]
    gammas, ratios = (
        pivot_by_k(pruned_table([e]), "gamma").loc[title],
        facts["ratio_at_forward_set"],
    )
    pairs = [(e.r2[ours], facts["r2"][theirs]) for ours, theirs in METHODS.items()] + [
        (e.parameters["gamma"], ratios["as_defined"]),
        (e.parameters["gamma_exact_size"], ratios["exact_size"]),
        (e.parameters["lambda_min_k"], facts["sparse_lambda_min"]),
        (e.parameters["lambda_min_2k"], facts["sparse_lambda_min"][1::2]),
        (e.parameters["inverse_condition"], 1 / np.array(facts["sparse_condition_number"])),
        (e.parameters["lambda_min"], [facts["lambda_min"]] * 8),
        (gammas.loc["as described"], ratios["exact_size_prune_0.2"]),
        (gammas.loc["L empty"], facts["ratio_at_empty_set_exact_size"]),
    ]
    for ours, theirs in pairs:
        assert ours.notna().all()
        assert list(ours.loc[2 : len(theirs)]) == pytest.approx(theirs[1:], abs=1e-8)


def test_the_shipped_correlations_give_the_results_of_the_rows(load):
    problems = ss.datasets.world_bank_problem(), ss.Problem.from_data(*load("world_bank"))
    shipped, rows = (run_experiment(WORLD_BANK, [p]) for p in problems)
    for name in ("r2", "parameters", "bounds"):
        np.testing.assert_allclose(getattr(shipped, name), getattr(rows, name), rtol=0, atol=1e-9)
    pruned = [pruned_table([e]) for e in (shipped, rows)]
    np.testing.assert_allclose(pruned[0]["gamma"], pruned[1]["gamma"], rtol=0, atol=1e-9)
    assert check_claims([shipped], pruned[0], None).equals(check_claims([rows], pruned[1], None))


def test_the_bounds_are_the_theorems_first_inequalities(small):
    def ratio(U):
        return ss.submodularity_ratio(small, U, 3).value

    least, largest = ss.sparse_eigenvalue(small.C, 6), ss.sparse_eigenvalue(small.C, 3, which="max")
    assert measurements.compare_bounds(small, [3]).loc[3].to_dict() == pytest.approx(
        {
            "FR": 1 - np.exp(-ratio(ss.forward_regression(small, 3).indices)),
            "OMP": 1 - np.exp(-ratio(ss.omp(small, 3).indices) * least.value),
            "OBL": ratio(()) / largest.value,
        }
    )


def test_against_brute_force_with_a_constant_column():
    X, y = make_correlated(30, 7, signals=3)
    p, C = ss.Problem.from_data(np.column_stack([X, np.ones(30)]), y), np.corrcoef(X.T)
    fits, parameters = compare_methods(p, [0, 3, 20]), compare_parameters(p, [0, 3, 20])
    assert list(fits["OPT"]) == pytest.approx(
        [0, literal.optimum(X, y, 3), literal.optimum(X, y, 7)]
    )
    assert np.allclose(fits.loc[20], fits.loc[20, "OPT"]) and parameters.notna().all(axis=None)
    least = min(np.linalg.eigvalsh(C[np.ix_(S, S)])[0] for S in combinations(range(7), 6))
    assert parameters.loc[3, "lambda_min_2k"] == pytest.approx(least)


def test_an_unfinished_search_is_blank():
    hard = ss.Problem.from_data(*make_correlated(300, 120))
    fits, parameters = (f(hard, [10], time_limit=0) for f in (compare_methods, compare_parameters))
    assert fits.loc[10].isna().tolist() == [True, False, False, False, False]
    assert parameters.loc[10, ["gamma", "lambda_min_2k", "inverse_condition"]].isna().all()


@pytest.mark.parametrize("search", ["best_subset", "submodularity_ratio", "sparse_eigenvalue"])
def test_one_ctrl_c_ends_an_experiment(search, small, monkeypatch):
    real = getattr(measurements, search)
    monkeypatch.setattr(
        measurements, search, lambda *a, **k: replace(real(*a, **k), stop_reason="interrupted")
    )
    with pytest.raises(KeyboardInterrupt):
        run_experiment("stopped", [small], ks=[2])


def test_bad_input_is_named(small):
    X, y = make_correlated(30, 5)
    for call, message in [
        (lambda: plot_r2(pd.DataFrame(X)), "Problem.from_data"),
        (lambda: compare_methods(X), "must be a Problem"),
        (lambda: plot_r2(small, []), "ks must hold"),
        (lambda: plot_r2(small, [-1]), "each of ks"),
        (lambda: plot_r2(compare_methods(small, [2]), [2]), "ks is for a Problem"),
        (lambda: plot_parameters(ss.Problem.from_data(X, y, groups=[[0, 1]])), "get_dummies"),
        (lambda: plot_parameters(ss.Problem.from_data(0 * X, y)), "constant"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
    assert plt.get_fignums() == []


@pytest.mark.parametrize(
    "plot, measure", [(plot_r2, compare_methods), (plot_parameters, compare_parameters)]
)
def test_plots_draw_the_table_and_keep_names_as_text(small, plot, measure):
    table = measure(small, [1, 2, 3])
    for line, name in zip(plot(small, [1, 2, 3]).lines, table, strict=True):
        assert np.array_equal(line.get_xydata(), table[name].reset_index())
    odd, ax = ["_mine", r"$\broken{$"], plt.subplots()[1]
    assert plot(table.assign(**dict.fromkeys(odd, 0.5)), ax=ax, title=odd[1]) is ax
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()][-2:] == odd
    assert ax.get_title() == odd[1] and ax.get_xlabel() and ax.get_ylabel()


def test_singular_and_grouped_problems_plot():
    X, y = make_correlated(30, 5)
    ax = plot_parameters(ss.Problem.from_data(np.hstack([X, X[:, :1]]), y))
    assert ax.get_yscale() == "linear"
    ax = plot_r2(ss.Problem.from_data(X, y, groups=[[0, 1]]), [1, 2])
    assert all(np.isfinite(line.get_ydata()).all() for line in ax.lines)


def test_verdicts_follow_the_results():
    e = run_experiment(BOSTON, [ss.Problem.from_data(*ss.datasets.load_boston())])
    pruned = pruned_table([e])

    def verdicts(e, pruned):
        table = check_claims([e], pruned, None)
        assert (table["verdict"][table["data"] != BOSTON] == "not run").all()
        return table[table["data"] == BOSTON].set_index("claim")["verdict"]

    real = verdicts(e, pruned)
    assert set(real.index[real == "fails"]) == {
        "The greedy methods rank as their bounds do",
        "Boston has 15 variables and 516 rows",
        "γ stays above 0.2",
        "Pruning lifts γ above 0.8",
        "Pruning gives the printed table",
    }
    contrary = replace(
        e,
        problems=(ss.Problem.from_data(*make_correlated(516, 15)),),
        r2=e.r2.assign(OPT=1.0, FR=0.6, OMP=0.5, L1=0.7, OBL=0.8),
        parameters=0 * e.parameters + 0.9,
    )
    as_printed = pruned.assign(gamma=pruned.groupby("k")["gamma"].transform("first"))
    assert (verdicts(contrary, as_printed) != real).all()


def test_the_study_decides_only_what_it_can():
    rng, nothing = np.random.default_rng(0), pruned_table([])
    results = pd.DataFrame(rng.random((60, 7)), columns=["fraction", *PARAMETER_LOOKS])
    results["lambda_min_k"] = results["fraction"]
    assert list(check_claims([], nothing, results)["verdict"][-2:]) == ["fails", "holds"]
    results["gamma"] = results["fraction"]
    assert list(check_claims([], nothing, results)["verdict"][-2:]) == ["undecided", "holds"]


def test_a_perfect_predictor_gets_full_marks_and_its_opposite_none():
    results = predictors.study(range(6)).assign(family="one", fraction=np.linspace(0.8, 1, 6))
    results = results.assign(gamma=results["fraction"], lambda_min=-results["fraction"])
    assert np.allclose(scores(results).loc[["gamma", "lambda_min"]], [[1] * 5, [-1, -1, -1, -1, 0]])
    assert np.allclose(predictors.correlation_difference(results, "gamma", "lambda_min"), 2)


def test_scores_agree_with_scipy_and_scikit_learn():
    from scipy.stats import spearmanr
    from sklearn.metrics import roc_auc_score

    results = predictors.study(range(24))
    assert results.notna().all(axis=None) and set(results["family"]) == set(FAMILIES)
    results.loc[::5, "fraction"] = 0.9
    ours, gamma = scores(results).loc["gamma"], results["gamma"]
    assert ours["correlation"] == pytest.approx(spearmanr(gamma, results["fraction"]).statistic)
    assert ours["warning"] == pytest.approx(roc_auc_score(results["fraction"] >= 0.95, gamma))


@pytest.fixture(scope="module")
def bare_run(tmp_path_factory):
    """A quick run with no World Bank data: its folder, what it printed, and its environment."""
    folder = tmp_path_factory.mktemp("run")
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(StringIO()) as printed:
        patch.delenv("SUBMODSPEC_DATA", raising=False)
        patch.setenv("SUBMODSPEC_CACHE", str(folder / "cache"))
        reproduce(folder / "new" / "out", quick=True)
        return folder / "new" / "out", printed.getvalue(), dict(os.environ)


def test_a_run_without_the_world_bank_rows(bare_run):
    out, printed, _ = bare_run
    lines = printed.splitlines()
    assert len(lines) <= 24 and max(map(len, lines[:-1])) <= 80
    assert "Reduced" in lines[0] and "shipped correlations" in lines[0]
    assert lines[-1].endswith(str(out / "reduced_report.html"))
    assert lines[4].split()[:3] == ["World", "Bank", "93.1%"]
    stems = ("boston", "world_bank", "synthetic")
    figures = [f"{stem}_{part}" for stem in stems for part in ("r2", "parameters")] + ["predictors"]
    tables = [
        *figures,
        *(f"{stem}_bounds" for stem in stems),
        "pruned_ratio",
        "predictor_instances",
        "claims",
    ]
    expected = [f"{name}.png" for name in figures] + [f"{t}.csv" for t in tables] + ["report.html"]
    assert {path.name for path in out.iterdir()} == {f"reduced_{name}" for name in expected}
    assert all((pd.read_csv(path)["run"] == "reduced").all() for path in out.glob("*.csv"))
    assert "not run" not in set(pd.read_csv(out / "reduced_claims.csv")["verdict"])


def test_the_report_holds_everything_itself(bare_run):
    out = bare_run[0]
    page, claims = (
        (out / "reduced_report.html").read_text("utf-8"),
        pd.read_csv(out / "reduced_claims.csv"),
    )
    addresses = re.findall(r'(?:src|href)="([^"]*)"', page)
    pictures = {b64decode(address.removeprefix("data:image/png;base64,")) for address in addresses}
    assert pictures == {path.read_bytes() for path in out.glob("*.png")}
    assert re.findall(r'<td class="(\w+)">', page) == claims["verdict"].tolist()
    assert all(escape(text) in page for text in [*claims["ours"], *claims["rule"]])
    assert re.findall("<h2>(.*?)</h2>", page)[0].startswith("Verdicts")
    assert "<td>0.7266</td>" in page and "(reduced run)" in page and "CC BY 4.0" in page


@pytest.mark.parametrize("encoding, spelt", [("cp1252", "gamma é"), ("utf-8", "γ é")])
def test_symbols_are_spelt_out_only_where_they_must_be(encoding, spelt):
    with redirect_stdout(TextIOWrapper(BytesIO(), encoding, write_through=True)) as stream:
        print_safely("γ é")
    assert stream.buffer.getvalue().decode(encoding).strip() == spelt


def test_a_second_run_with_no_extras_and_an_ascii_console_gives_the_same_files(bare_run, tmp_path):
    out, _, environment = bare_run
    program = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['sklearn', 'nbdev', 'fastcore', 'wbgapi', 'IPython']))\n"
        "from submodspec.experiments.reproduce import reproduce\n"
        "reproduce(sys.argv[1], quick=True)"
    )
    environment = environment | {"PYTHONIOENCODING": "ascii"}
    printed = subprocess.check_output([sys.executable, "-c", program, tmp_path], env=environment)
    assert b"gamma stays above 0.2" in printed
    for path in out.glob("*.csv"):
        assert (tmp_path / path.name).read_bytes() == path.read_bytes()


def test_a_run_that_downloads(request, tmp_path, capsys):
    api = request.getfixturevalue("server")
    api.fail("html 503", "country/all", times=2)
    with pytest.raises(ConnectionError, match="World Bank"):
        reproduce(tmp_path / "out", quick=True, download=True)
    reproduce(tmp_path / "out", quick=True, download=True)
    assert "World Bank: rows on disk" in capsys.readouterr().out
    assert "29 variables, 11 rows" in (tmp_path / "out" / "reduced_report.html").read_text("utf-8")
    assert "not run" not in set(pd.read_csv(tmp_path / "out" / "reduced_claims.csv")["verdict"])


def test_an_unusable_folder_is_refused_first(tmp_path):
    (tmp_path / "file").write_text("kept")
    for out in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(OSError, match="Cannot write to the output folder"):
            reproduce(out)
    assert (tmp_path / "file").read_text() == "kept"
