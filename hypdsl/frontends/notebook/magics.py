"""The magics. Whatever is slow to import waits until one of them runs."""

from __future__ import annotations

import os
import re
import sys
from collections import ChainMap
from typing import TYPE_CHECKING, Any

from IPython.core.magic import Magics, cell_magic, line_magic, magics_class, needs_local_scope, no_var_expand
from traitlets import Bool, default

from hypdsl.frontends import arguments
from hypdsl.frontends.notebook.completion import Completer
from hypdsl.frontends.notebook.outputs import Outputs

if TYPE_CHECKING:
    from IPython.core.interactiveshell import InteractiveShell


@magics_class
class HypdslMagics(Magics):
    shell: InteractiveShell

    controls = Bool(help="Show controls under each result. Off if HYPDSL_STATIC is set.").tag(config=True)

    @default("controls")
    def _controls_default(self) -> bool:
        return os.environ.get("HYPDSL_STATIC", "") in ("", "0")

    def __init__(self, shell: InteractiveShell) -> None:
        super().__init__(shell)
        self.outputs = Outputs(shell)
        self.completer = Completer(shell)

    @no_var_expand
    @needs_local_scope
    @cell_magic
    def hypothesis(self, line: str, cell: str, local_ns: dict[str, Any] | None = None) -> object:
        """Test each line of the cell as a null hypothesis, and return a Report.

        ::

          %%hypothesis weight ~ feed --data chickwts
          mu1 = mu3 = mu5; mu2 = mu4
          animal protein: (mu[casein] + mu[meatmeal])/2 = mu[soybean]

        The first line has a formula (y ~ A * C(dose) + x, y1 + y2 ~ g, gene_* ~ g, y ~ x + (x | id)) or a
        variable that holds a model. With neither, the matrices alone are shown.

        Parameters and indices::

          mu, beta[x], V, R, p       cell means, slopes, covariances, correlations, relative effects
          mu[casein], mu[OJ, 0.5]    by level; quote odd ones: mu['CD4+']
          mu3, mu[1, 2], V1          by position, or by label if the labels are numbers
          mu[OJ, .]                  the unweighted average over an axis
          mu[:, 2]                   entry by entry along an axis

        Statements, tested jointly if joined by ; or and::

          mu1 + mu3 = 2 mu5          chains of linear expressions
          mu1 <= mu2 <= mu3          a one-sided null
          abs(mu1 - mu2) >= 5        the null of an equivalence test; also |mu1 - mu2| >= 5
          mu1 / mu2 = 1.1            a ratio, with Fieller's interval
          equal(mu)                  all entries are equal
          no effect of A             also: at B=b1, at x=90, by B
          no interaction A:B
          no linear trend in A       also quadratic, cubic
          var[id] = 0                a random intercept; var[id, x] is a random slope
          tr(V) = 3                  also diag, offdiag, vech, sum, mean; of numbers, sqrt, log, exp
          sphericity(V)              also spherical, diagonal, compound_symmetry, toeplitz, autoregressive
          kron(P(2), J(4)) @ mu = 0  matrices; also I(3) and [[1, -1, 0]] @ mu = 0
          {H} @ mu = {y}             Python variables

        Families, one test for each comparison; all take at and by::

          pairwise A                 or the cells: pairwise A:B
          each A vs control
          consecutive A

        Options::

          --data X                   a variable, a file or a bundled data set (default: the variables)
          --sheet NAME --header N --skip N,N --encoding E --decimal D --missing M,M
          --stack --transpose --join X
                                     how to read a file; see hypdsl.read_table
          --subject C --within C,C   repeated measures in long form
          --aggregate A              the mean or median of several trials in a cell
          --baseline V               this visit becomes a column: I(y - baseline) ~ arm + baseline
          --ranks                    relative effects p in place of means, for ordinal or skewed data
          --horizon X                for Surv(time, status) ~ ...: mu is the mean survival time up to X
          --covariance S             unstructured, compound, ar1, heterogeneous-compound, heterogeneous-ar1
                                     or heterogeneous-toeplitz: REML, which keeps subjects who miss visits;
                                     its methods are kenward-roger and satterthwaite
          --precision-weights C      a row has the variance σ²/w
          --frequency-weights C      a row stands for w equal rows
          --sampling-weights C       the weights of a survey, with robust errors (the method cr2)
          --cluster C                robust errors for independent clusters of rows (the method cr2)
          --family F                 binomial, quasibinomial, poisson, quasipoisson, negative-binomial, gamma;
                                     eta is then the linear predictor, and a phrase may end with: on mu
          --link L                   logit, probit, cloglog, log, identity, inverse
          --statistic S              F, ats, wts, mats, highdim, max-t, wilks, pillai, hotelling, roy;
                                     with a family score, lr, wald, whose methods are quasi-f and asymptotic
          --method M                 exact, welch, permutation, wild, parametric, resample, asymptotic, box,
                                     box-chi2, greenhouse-geisser, huynh-feldt, kenward-roger, satterthwaite;
                                     for a nonlinear hypothesis profile (the default) or delta;
                                     for the variance of a random term mixture
          --matrix M                 how the ATS weighs the rows: canonical, standardized or written
          --resamples N --seed N     for resampling (9999 and 0)
          --adjust A                 tukey, dunnett, max-t, holm, bonferroni, bh, none
          --confidence X             the level of the intervals (0.95)
          --groups K --responses P   the shape, when there are no data
          --save FILE                also write a document: .docx, .xlsx, .html or .tex
          --out NAME                 also bind the report to a variable
          --static                   show no controls
        """
        return self._run(arguments.of_magic("hypothesis", line, cell), local_ns)

    @no_var_expand
    @needs_local_scope
    @line_magic
    def anova(self, line: str, local_ns: dict[str, Any] | None = None) -> object:
        """Test every term of a formula or a model, and return a Report.

        ::

          %anova len ~ supp * C(dose) --data toothgrowth --type 2
          %anova distance ~ Sex --data orthodont --subject Subject --within age

        --type is 1, 2 or 3 (the default). See %%hypothesis? for the other options.
        """
        return self._run(arguments.of_magic("anova", line), local_ns)

    @no_var_expand
    @needs_local_scope
    @line_magic
    def means(self, line: str, local_ns: dict[str, Any] | None = None) -> object:
        """Estimate the adjusted or marginal means of a formula or a model, with intervals and letters.

        ::

          %means len ~ supp * C(dose) --data toothgrowth --of "dose by supp"
          %means Postwt ~ Treat * Prewt --data anorexia --of "Treat at Prewt=90"

        Without --of, every cell is shown. See %%hypothesis? for the other options.
        """
        return self._run(arguments.of_magic("means", line), local_ns)

    @no_var_expand
    @needs_local_scope
    @line_magic
    def coefficients(self, line: str, local_ns: dict[str, Any] | None = None) -> object:
        """Estimate the coefficients of a formula or a model, in the formula's coding.

        ::

          %coefficients Postwt ~ C(Treat, Treatment("Cont")) + Prewt --data anorexia
          %coefficients len ~ supp * dose --data toothgrowth --design

        --design gives the design matrix instead. See %%hypothesis? for the other options.
        """
        return self._run(arguments.of_magic("coefficients", line), local_ns)

    @no_var_expand
    @needs_local_scope
    @line_magic
    def lsd(self, line: str, local_ns: dict[str, Any] | None = None) -> object:
        """Test any number of responses through left-spherical scores, and return a Result.

        ::

          %lsd nm* ~ octane --data gasoline
          %lsd gene_* ~ treatment | age + batch --data expression --weights pc

        The terms after | are covariates. Options::

          --data X                   a variable, a file or a bundled data set (default: the variables)
          --sheet NAME --header N --skip N,N --encoding E --decimal D --missing M,M
          --stack --transpose --join X
                                     how to read a file; see hypdsl.read_table
          --weights W                variance, ss, cs, pc, or a variable with an array or a function
          --scores Q                 the number of pc scores (1)
          --statistic S              wilks or trace, for several scores
          --method M                 exact or permutation
          --sets X                   test each set of a .gmt file or a mapping, and return a Report
          --adjust A                 over the sets: bh, holm, bonferroni, max-t, none
          --resamples N --seed N     for the permutation test (9999 and 0)
          --save FILE                also write a document: .docx, .xlsx, .html or .tex
          --out NAME                 also bind the result to a variable
          --static                   show no controls
        """
        return self._run(arguments.of_magic("lsd", line), local_ns)

    @no_var_expand
    @needs_local_scope
    @cell_magic
    def power(self, line: str, cell: str, local_ns: dict[str, Any] | None = None) -> object:
        """Give the power against each line, taking a model or a pilot's fit as the truth.

        ::

          plan = hypdsl.from_summary(20, [10, 12, 15], 6)

          %%power plan --target 0.8
          equal(mu)

        Options, besides those of the data and the test (see %%hypothesis?)::

          --n N,N                    the subjects in each group, one number for all, or 40,item=24
          --target X                 find the smallest sample, in the same proportions, with this power
          --alpha X                  the level of the tests (0.05)
          --summary --correlation X  --data has a row for each guessed mean, with the columns n and sd
          --cluster-size X --icc X   with --summary: a cluster trial, whose n counts clusters
          --effect X                 a factor on the model's departure from the null (1)
          --simulations N --seed N   for all tests but F, which is exact (2000 and 0)
        """
        return self._run(arguments.of_magic("power", line, cell), local_ns)

    @no_var_expand
    @needs_local_scope
    @cell_magic
    def level(self, line: str, cell: str, local_ns: dict[str, Any] | None = None) -> object:
        """Measure how often each test would reject the hypothesis if it were true, on this design.

        ::

          %%level count ~ spray --data insectsprays
          equal(mu)

        Options, besides those of the data (see %%hypothesis?)::

          --statistic S --method M   narrow the table to these
          --alpha X                  the level of the tests (0.05)
          --simulations N --seed N   data sets with normal errors, and again with skewed ones (2000 and 0)
        """
        return self._run(arguments.of_magic("level", line, cell), local_ns)

    def _run(self, call: arguments.Call, local_ns: dict[str, Any] | None) -> object:
        from hypdsl.frontends import dispatch
        from hypdsl.frontends.notebook import matrices

        namespace = ChainMap(local_ns or {}, self.shell.user_ns)
        state = None
        if call.analysis == "hypothesis" and not call.formula:
            outcome = matrices.of(call, namespace)
        elif call.get("static") or call.get("design") or not self.controls or call.analysis == "level":
            outcome = dispatch.carry_out(call, namespace)
        else:
            from hypdsl.frontends.notebook.coefficients_state import CoefficientsState
            from hypdsl.frontends.notebook.control_state import ControlState
            from hypdsl.frontends.notebook.means_state import MeansState
            from hypdsl.frontends.notebook.sliders import PowerState

            state = {"means": MeansState, "coefficients": CoefficientsState, "power": PowerState}.get(
                call.analysis, ControlState
            )(call, namespace)
            outcome = state.outcome
        if name := call.get("out"):
            if name in self.shell.user_ns and name in _names_read(call):
                print(
                    f"Note: --out {name} replaced {name}, which this cell reads. To run the cell again, "
                    f"define {name} again and give --out another name.",
                    file=sys.stderr,
                )
            self.shell.user_ns[name] = outcome
        self.outputs.show(outcome, state)
        dispatch.save_if_asked(call, outcome)
        return outcome


def _names_read(call: arguments.Call) -> set[str]:
    names = {call.get(option) for option in ("data", "sets", "weights", "join")}
    names |= set(re.findall(r"\{\s*(\w+)\s*\}", f"{call.body} {call.get('of')}"))
    return names if "data" in call.options else names | set(re.findall(r"\w+", call.formula))


def load(shell: InteractiveShell) -> None:
    unload(shell)
    magics = HypdslMagics(shell)
    shell.register_magics(magics)
    shell.Completer.custom_matchers.append(magics.completer.match)
    magics.outputs.attach()


def unload(shell: InteractiveShell) -> None:
    manager = shell.magics_manager
    magics = manager.registry.pop(HypdslMagics.__name__, None)
    if magics is None:
        return
    for kind, functions in magics.magics.items():
        for name, function in functions.items():
            if manager.magics[kind].get(name) == function:
                del manager.magics[kind][name]
    shell.configurables.remove(magics)
    shell.Completer.custom_matchers.remove(magics.completer.match)
    magics.outputs.detach()
