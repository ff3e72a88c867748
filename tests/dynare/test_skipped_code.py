"""MATLAB code that cannot be run refuses the file if it could change the model, and only then."""

import io
import re

import pytest
import scipy.io

import jaxdsge as jd

AR = """var y; varexo e; parameters rho; rho = 0.5;
model(linear); y = rho*y(-1) + e; end; shocks; var e; stderr 1; end;
"""
SOLVE = "\nstoch_simul(order=1, nograph);\n"


def mat(**values):
    scipy.io.savemat(stream := io.BytesIO(), values)
    return stream.getvalue()


BESIDE = {
    "calibrate.m": "function calibrate(to)\nr = fminsearch(@(r) (r - to)^2, 0);\nset_param_value('rho', r);",
    "outer.m": "function z = outer(x)\nz = rand; inner(x)\nend\nfunction inner(x)\ncalibrate(x)\nend",
    "sets.m": "function z = sets(x)\nset_param_value('rho', x); z = x;",
    "shared.m": "function z = shared(x)\nglobal M_\nM_.params(1) = x; z = x;",
    "by_global.m": "function by_global\nglobal M_\nx = rand; disp(x), M_.params(1) = x;",
    "by_evalin.m": "function by_evalin\nx = rand;\nevalin('base', sprintf('M_.params(%d) = %f;', 1, x))",
    "by_assignin.m": "function by_assignin\nassignin('base', 'x', rand);",
    "shares.m": "function shares\nglobal g\ng = rand;",
    "returns.m": "function [a, M_] = returns(M_)\nM_.params(1) = rand; a = 1;",
    "own_copy.m": "function own_copy(M_)\nM_.params(1) = rand; histfit(M_.params)",
    "odd.m": "function odd\narguments\nend\nx = 1i;\nset_param_value('rho', 0.9)",
    "lib/deep.m": "x = rand; M_.params(1) = x;",
    "draws.m": """function draws(names)
global oo_ M_ options_
% set_param_value('rho', 0.9) is for later
options_.nograph = 1;
for k = 1:numel(names)
    eval(['series = oo_.irfs.' names{k} '_e;']);
    h = errorbar(series, quantile(series, 0.1)); set(h, 'Color', 'r'); hold on
    title(regexprep(names{k}, '_', ' '), 'see calibrate')
    eval(['print -depsc ' names{k}])
end""",
    "count.m": "function r = count()\npersistent n\nif isempty(n), n = 0; end\nn = n + 0.45; r = n;",
    "relays.m": "function z = relays(x)\nz = missing_function(x);",
    "exports.m": "function exports(name)\ndlmwrite(name, rand)",
    "x1.txt": "0.1",
    "first/level.m": "function r = level()\nr = 0.9;",
    "second/level.m": "function r = level()\nr = 0.1;",
    "results.mat": mat(M_={"params": 0.9}),
    "values.mat": mat(x=0.9),
}


@pytest.mark.parametrize(
    ("lines", "why"),
    [
        ("calibrate(0.9);", "it reaches set_param_value"),
        ("z = outer(0.9);", "it reaches set_param_value"),
        ("odd", "it reaches set_param_value"),
        ("by_global", "it sets M_.params"),
        ("by_evalin", "it sets M_.params"),
        ("[a, M_] = returns(M_);", "it sets M_"),
        ("options_ = rand;", "it sets options_"),
        ("M_.(fileread('name'))(1) = 0.9;", "it sets M_"),
        ("run('../calibration.m');", "cannot be read from the project's folder"),
        ("run lib/deep.m", "it sets M_.params"),
        ("run(fileread('name'))", "the script that it runs"),
        ("missing_function(0.9);", "missing_function is neither"),
        ("r = missing_function(0.9);", "missing_function is neither"),
        ("r = missing_function;", "missing_function is neither"),
        ("missing_script", "missing_script is neither"),
        ("if rand > 0.5, missing_script, end", "missing_script is neither"),
        ("cd ..", "cd is neither"),
        ("fminsearch('sets', 0.5);", "it reaches set_param_value"),
        ("f = @(r) sets(r); g = @(r) f(r)^2;\nfminsearch(g, 0.5);", "it reaches set_param_value"),
        ("c = {@sets};\nfeval(c{1}, rand);", "it reaches set_param_value"),
        ("name = 'sets';\nfeval(name, rand);", "it reaches set_param_value"),
        ("feval(fileread('name'));", "the function that feval calls"),
        ("eval(fileread('code'));", "the text that it evaluates"),
        ("eval(['version_' num2str(randi(2))]);", "version_... is neither"),
        ("target = 'M_.params(1)';\neval([target ' = rand;']);", "it sets M_.params"),
        ("text = evalc('calibrate(0.9)');", "it reaches set_param_value"),
        ("disp(outer(0.9))", "it reaches set_param_value"),
        ("parameters unused; unused = outer(0.9);", "it reaches set_param_value"),
        ("disp(relays(0.9))", "missing_function is neither"),
        ("addpath('../lib');\ndisp(missing_function(0.9))", "missing_function is neither"),
        (
            "addpath(genpath('../lib'));\nif 1, disp(missing_function(0.9)), end",
            "missing_function is neither",
        ),
        ("z = rand + count();\nrho = count();", "rho has no value"),
        ("0.1 + 0;\nrand;\nx = ans;\nrho = x;", "rho has no value"),
        ("name = 'x1.txt';\ndlmwrite(name, 0.9);\nx = load('x1.txt');\nrho = x;", "written anew"),
        ("dlmwrite(['x' num2str(1) '.txt'], 0.9);\nx = load('x1.txt');\nrho = x;", "written anew"),
        ("exports('x1.txt');\nx = load('x1.txt');\nrho = x;", "written anew"),
        ("dlmwrite('new.txt', 1);\nif exist('new.txt', 'file')\nrho = 0.9;\nend", "rho has no value"),
        ("load absent", "the file that it loads"),
        ("if rand > 0.5, load results, end", "it sets M_"),
        ("if rand > 0.5, return, end\nrho = 0.9;", "what follows runs only if"),
        ("x = 0.1;\nby_assignin\nrho = x;", "rho has no value"),
        ("x = 0.1;\nif rand > 0.5, load values, end\nrho = x;", "rho has no value"),
        ("shares\nglobal g\nrho = 0.1 + isempty(g);", "rho has no value"),
        ("for k = 1:9\nx = k/10;\nif rand > 0.5, break, end\nend\nrho = x;", "rho has no value"),
        ("x = rand;\nsave -append values x\nload values x\nrho = x;", "rho has no value"),
        ("eval([char(randi(1) + 119) ' = 1;']);\nif exist('x')\nrho = 0.9;\nend", "rho has no value"),
    ],
)
def test_code_that_could_change_the_model(load, lines, why):
    with pytest.raises(jd.ModelError, match=re.escape(why)):
        load(AR + lines + SOLVE, beside=BESIDE)


@pytest.mark.parametrize(
    "lines",
    [
        "parameters unused; unused = shared(0.9);",
        "disp(sets(0.9))",
        "if 1, fprintf('%f', 2*sets(0.9)); end",
        "if sets(0.9), end",
        "disp(feval('sets', 0.9))",
        "disp(eval('sets(0.9)'))",
        "fprintf('%f', cellfun(@sets, {0.9}))",
        "disp(count())\nrho = count();",
        "addpath first\naddpath second\nrmpath second\nrho = level();",
    ],
)
def test_a_call_that_is_only_printed_or_tested_has_its_effects(load, lines):
    assert load(AR + lines + SOLVE, beside=BESIDE).parameter("rho").value == 0.9


@pytest.mark.parametrize(
    "lines",
    [
        "draws({'y'})",
        "own_copy(M_)",
        "shares",
        "plot(somebodys_smoother(y_e(1:10)))",
        "addpath('C:\\dynare\\matlab');\nplot(somebodys_smoother(y_e(1:10)))",
        "addpath ../lib\nplot(cumsum(y_e(1:10)))",
        "if 1, plot(eval(['oo_.irfs.' 'y_e'])); x = 0.7; end",
        "name = 'out.txt';\ndlmwrite(name, rand);\nx = 0.6 + load('x1.txt');",
        "table = array2table(y_e(1:10)); writetable(table, 'out.csv');",
        "[oo_.dr, info, M_, options_, oo_] = resol(0, M_, options_, oo_);",
        "for k = 1:2, eval([M_.endo_names{1} '_sd = sqrt(oo_.var(k, k));']); end",
        "load absent a b",
        "fprintf('Use calibrate or set_param_value.\\n')",
    ],
)
def test_code_that_cannot_is_skipped(load, lines):
    model = load(f"{AR}x = 0.7;\n{lines}\nrho = x;{SOLVE}", beside=BESIDE)
    assert model.parameter("rho").value == 0.7


def test_what_comes_after_every_result_cannot_matter(load):
    assert load(AR + SOLVE + "missing_plots\nload absent").parameter("rho").value == 0.5
    with pytest.raises(jd.ModelError, match="missing_plots is neither"):
        load(AR + "missing_plots")


def test_each_command_sees_the_files_as_they_are_on_disk(load):
    lines = "load values\nx = x/2;\nsave values x\nrho = x;\nif 0\nestimation;\nend"
    assert load(AR + lines + SOLVE, beside=BESIDE).parameter("rho").value == 0.45


def test_a_data_script_whose_function_reaches_into_its_workspace(load, tmp_path):
    (tmp_path / "fix.m").write_text("function z = fix(y)\nassignin('caller', 'y', y + randn(3, 1)); z = 1;")
    (tmp_path / "data.m").write_text("y = [1; 2; 3];\nz = fix(y);")
    with pytest.raises(jd.DataError, match="y cannot be computed"):
        jd.load_data(tmp_path / "data.m", load(AR + "varobs y;"))


@pytest.mark.parametrize("line", ["v2struct(s);", "text = evalc(fileread('code'));", "z = reaches(1);"])
def test_a_data_script_whose_unseen_code_may_set_the_series(load, tmp_path, line):
    model, script = load(AR + "varobs y;"), tmp_path / "data.m"
    (tmp_path / "reaches.m").write_text("function z = reaches(x)\nz = rand; evalin('caller', 'elsewhere');")
    script.write_text(f"s.y = [4; 5]; y = [1; 2];\n{line}")
    with pytest.raises(jd.DataError, match="y cannot be computed"):
        jd.load_data(script, model)
    script.write_text(f"s.y = [4; 5];\n{line}\ny = [1; 2];\np = somebodys_test(y);")
    assert jd.load_data(script, model).values.tolist() == [[1], [2]]
