"""`prior_conflict` and `prior_sensitive`, by ArviZ's power-scaling (Kallioinen and others 2024).

Each prior is scaled where it is a standard normal, so that raising it to a power narrows it about its
median. On the parameter's own scale a power would leave a uniform prior as it is, however much it mattered.
"""

from collections.abc import Iterable

import numpy as np
from scipy import special

from bayes_epi.bands import split_name
from bayes_epi.checks.evidence import HEADLINES, Evidence, by_name, figure, listed, varies
from bayes_epi.checks.slopes import total_log_likelihood
from bayes_epi.errors import Note
from bayes_epi.model import Prior
from bayes_epi.model.priors import MAX_SCORE

# ArviZ's threshold. It applies to the headline numbers: other parameters are often meant to lean on their priors.
SENSITIVE = 0.05
# In sds: a conflict where the prior still pulls on the estimate, and one so far out that it is one anyway.
CONFLICT, FAR_CONFLICT = 3.0, 4.0
_POWERS = (0.99, 1.01)
Figures = dict[str, dict[str, float]]


def power_sensitivity(values: np.ndarray, log_density: np.ndarray) -> float:
    """How fast the distribution of `values` changes as one factor of the posterior is raised to a power."""
    from arviz_stats.base import array_stats

    # So near a power of 1 the weights are almost equal, and need no smoothing.
    centred = np.clip(log_density - np.median(log_density), -1e3, 1e3)
    lower, upper = (np.exp((power - 1) * centred)[None] for power in _POWERS)
    return float(array_stats.power_scale_sense(values[None], lower, upper, *_POWERS))


def prior_influence(evidence: Evidence, undetermined: list[str]) -> tuple[Figures, list[Note]]:
    """Each quantity's figures, and the notes. The `undetermined` parameters have a note already."""
    if evidence.fit.method == "lsq":
        return {}, _beyond_priors(evidence, undetermined)
    if not evidence.has_posterior or not evidence.priors:
        return {}, []
    log_likelihood = total_log_likelihood(evidence.fit)
    headlines = [name for name in HEADLINES if name in evidence.fit.numbers]
    figures: Figures = {}
    log_prior = _log_prior(evidence, evidence.priors)
    for name in dict.fromkeys([*headlines, *evidence.priors]):
        if varies(values := evidence.values(name)):
            figures[name] = {
                "prior_sensitivity": power_sensitivity(values, log_prior),
                "likelihood_sensitivity": power_sensitivity(values, log_likelihood),
            }
            if (scores := evidence.scores.get(name)) is not None:
                figures[name] |= {"shift": float(scores.mean()), "width": float(scores.std())}
    conflicts = [name for name, found in figures.items() if _conflicts(evidence, name, found)]
    conflicts.sort(key=lambda name: (name != "R0", -abs(figures[name]["shift"])))
    # An assumed prior is expected to matter, so only the others are scaled here.
    scaled = [name for name in evidence.priors if name not in evidence.assumed]
    sensitive = {name: _sensitivity(evidence, values, scaled) for name, values in evidence.at_stake.items()}
    sensitive = {name: value for name, value in sensitive.items() if value >= SENSITIVE}
    # Reweighting needs draws from the posterior, and those of a failed approximation are not.
    if any(note.code == "approximation" for note in evidence.fit.warnings):
        sensitive = {}
    notes = [_conflict_note(evidence, conflicts, figures)] if conflicts else []
    return figures, notes + ([_sensitivity_note(evidence, sensitive, scaled)] if sensitive else [])


def _sensitivity(evidence: Evidence, values: np.ndarray, priors: Iterable[str]) -> float:
    """To these priors together. A walk's steps are never among them: their prior is the model, and not a choice."""
    return power_sensitivity(values, _log_prior(evidence, priors))


def _log_prior(evidence: Evidence, priors: Iterable[str]) -> np.ndarray:
    count = len(next(iter(evidence.draws.values())))
    return sum((-0.5 * evidence.scores[name] ** 2 for name in priors), np.zeros(count))


def _among_groups(evidence: Evidence, label: str, sds: float) -> float:
    """The sds that are as rare for one number as these are for the furthest of a parameter's groups."""
    groups = len(evidence.labels_of([split_name(label)[0]]))
    return sds if groups < 2 else float(-special.ndtri(min(groups * special.ndtr(-sds), 0.5)))


def _beyond_priors(evidence: Evidence, undetermined: list[str]) -> list[Note]:
    """Least squares ignores the priors, but they still say which values are absurd."""
    shifts = {n: float(evidence.scores[n][0]) for n in evidence.parameters if n not in undetermined}
    figures = {name: {"shift": shift} for name, shift in shifts.items()}
    names = [
        name
        for name, shift in shifts.items()
        if _among_groups(evidence, name, abs(shift)) > FAR_CONFLICT
        and _is_disfavoured(evidence.priors[name], evidence.values(name), shift > 0)
    ]
    return [_conflict_note(evidence, names, figures)] if names else []


def _conflicts(evidence: Evidence, name: str, found: dict[str, float]) -> bool:
    # Less noise than was feared harms nothing.
    is_noise = name in evidence.priors and name not in evidence.parameters
    if "shift" not in found or (is_noise and found["shift"] < 0):
        return False
    # Nor does noise that all lasts: a share of 1 is an ordinary answer, and no limit that someone chose.
    if is_noise and evidence.fit.model.variables[split_name(name)[0]].path[-1:] == ("lasting_share",):
        return False
    # If the prior is right, the shift has a variance of 1 - width² over the data sets that might arise.
    surprise = abs(found["shift"]) / max(1 - found["width"] ** 2, 0.5) ** 0.5
    pulls = min(found["prior_sensitivity"], found["likelihood_sensitivity"]) >= SENSITIVE
    if _among_groups(evidence, name, surprise) < (CONFLICT if pulls else FAR_CONFLICT):
        return False
    prior = evidence.priors.get(name)
    return prior is None or _is_disfavoured(prior, evidence.values(name), found["shift"] > 0)


def _is_disfavoured(prior: Prior, draws: np.ndarray, above: bool) -> bool:
    """Being near the end of a flat prior is no conflict, unless the draws press on a limit other than 0."""
    limit = prior.support[above]
    middle = np.ptp(prior.quantile([0.49, 0.51])) / 0.02
    if abs(prior.quantile(1 - 1e-9 if above else 1e-9) - limit) / 1e-9 > 10 * middle:
        return True
    return bool(limit != 0 and abs(np.median(draws) - limit) < 1.5 * draws.std())


def _conflict_note(evidence: Evidence, names: list[str], figures: Figures) -> Note:
    facts = []
    for name in names[:3]:
        prior, shift = evidence.priors.get(name), figures[name]["shift"]
        ends = prior.quantile([0.025, 0.975]) if prior else np.quantile(evidence.implied_r0, [0.025, 0.975])
        distance = f"{abs(shift):.1f}" if abs(shift) < MAX_SCORE - 0.05 else f"over {MAX_SCORE:g}"
        facts.append(
            f"{name} is {figure(np.median(evidence.values(name)))}, {distance} sds "
            f"{'above' if shift > 0 else 'below'} a prior of {figure(ends[0])} to {figure(ends[1])} (95%)"
        )
    return Note(
        "prior_conflict",
        f"The fit contradicts the prior on {listed(evidence.in_brief(names))}: {'; '.join(facts)}. "
        "Either the prior is wrong, or the parameter is making up for something that the model lacks. "
        "Check units and fixed values, and run `check`.",
    )


def _sensitivity_note(evidence: Evidence, sensitive: dict[str, float], scaled: list[str]) -> Note:
    first = next(iter(sensitive))
    # The groups of a parameter count together, as one prior.
    by_prior = {
        name: _sensitivity(evidence, evidence.at_stake[first], own) for name, own in by_name(scaled).items()
    }
    ranked = sorted(by_prior, key=lambda name: -by_prior[name])
    culprits = [name for name in ranked[:3] if by_prior[name] >= by_prior[ranked[0]] / 2]
    words = [HEADLINES.get(name, name) for name in sensitive]
    return Note(
        "prior_sensitive",
        f"Other priors would change {listed(words)}. The one"
        f"{'s that matter most are' if len(culprits) > 1 else ' that matters most is'} on {listed(culprits)}. "
        "Quote the priors with the result, and refit with others that you could defend.",
    )
