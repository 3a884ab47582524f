"""`bayes-epi fit` and `likelihood`."""

import sys
from typing import Annotated

import bayes_epi as be
from bayes_epi.cli import arguments, inputs
from bayes_epi.cli.batch_options import BatchOptions, with_batch_options
from bayes_epi.cli.data_options import DataOptions, with_data_options
from bayes_epi.cli.flags import given, option
from bayes_epi.cli.startup import import_arviz_without_jax, import_nutpie_without_arviz
from bayes_epi.cli.terminal import finish, print_csv, tell, untold


@with_batch_options
@with_data_options
@arguments.with_tuning()
def fit(
    model: arguments.Model,
    options: DataOptions,
    batch: BatchOptions,
    tuning: arguments.Tuning,
    sources: arguments.Data = None,
    out: arguments.Out = None,
    assignments: arguments.Set = None,
    drives: arguments.Drive = None,
    weekly: Annotated[
        bool, option("Fit whole weeks, of which the last ends with the data.", "--weekly")
    ] = False,
    seed: arguments.Seed = None,
    force: arguments.Force = False,
    strict: arguments.Strict = False,
    method: arguments.Method = "nuts",
    stochastic: arguments.Stochastic = False,
    particles: arguments.Particles = None,
) -> None:
    """Fit a model to data, and print the estimates. With --out, also save the run and its report.

    Example: bayes-epi fit boarding_school --out run --seed 1
    """
    from bayes_epi.drawing.numbers import summary_text
    from bayes_epi.forecasting.nowcast import revised
    from bayes_epi.report.answers import fit_answer
    from bayes_epi.report.remarks import fixed_assumptions, remarks
    from bayes_epi.results.runs import check_run_destination

    batch.require_one_population(assignments)
    loaded = inputs.model_from(model, assignments, drives)
    sources, options = inputs.data_sources(loaded, sources, options)
    keywords = given(model=loaded, method=method, weekly=weekly, seed=seed, **tuning.keywords())
    keywords |= given(stochastic=stochastic, particles=particles)
    if batch.by is not None:
        batch.run(
            be.fit_groups, out, strict, data=sources, reading=options.keywords(), force=force, **keywords
        )
        return
    if out:
        check_run_destination(out, force)
    data = options.read(sources, loaded.columns, loaded.strata)
    if method == "nuts" and not stochastic:
        import_nutpie_without_arviz()
        import_arviz_without_jax()
    result = be.fit(data=data, **keywords)
    saved = result.save(out, force) if out else None  # first, in case nobody is reading the output
    if window := loaded.definition.window:
        tell(f"{loaded.name} fits the last {window} days. To change that, use --set window=DAYS.")
    if sys.stdout.isatty():
        print(summary_text(result.summary()))
    else:
        print_csv(result.summary().reset_index())
    for name, remark in remarks(result).items():
        tell(f"{name}: {remark}")
    if revised(result.model):
        from bayes_epi.report.nowcast_section import sentences

        tell("\n".join(sentences(result.nowcast())))
    failures = ", ".join(note.code for note in result.failures)
    tell(" ".join([fit_answer(result), *fixed_assumptions(result.model)]))
    trusted = "Trusted, with cautions." if result.warnings else "Trusted."
    tell(trusted if result.trusted else f"NOT TRUSTED: {failures}", untold(result.warnings, data))
    advice = "Nothing was saved. Add --out FOLDER for the report and the posterior."
    finish(saved, advice, failed=strict and not result.trusted)


@with_data_options
def likelihood(
    model: arguments.Model,
    options: DataOptions,
    sources: arguments.Data = None,
    assignments: arguments.Set = None,
    drives: arguments.Drive = None,
    stochastic: arguments.Stochastic = False,
    particles: arguments.Particles = None,
    seed: arguments.Seed = None,
) -> None:
    """Print the log-likelihood of the data at a model's own values, and its standard error.

    Example: bayes-epi likelihood boarding_school --set beta=1.8 --set gamma=0.5 --stochastic --seed 1
    """
    import pandas as pd

    loaded = inputs.model_from(model, assignments, drives)
    sources, options = inputs.data_sources(loaded, sources, options)
    data = options.read(sources, loaded.columns, loaded.strata)
    found = be.likelihood(loaded, data, stochastic=stochastic, particles=particles, seed=seed)
    print_csv(
        pd.DataFrame([{"log_likelihood": found.log_likelihood, "standard_error": found.standard_error}])
    )
    how = (
        f"From {len(found.runs)} runs of {found.particles:,} particles."
        if stochastic
        else "From the equations."
    )
    tell(how, untold(found.warnings, data))


COMMANDS = (fit, likelihood)
