"""From every candidate term to the model that is reported."""

from dataclasses import replace

from calib.fitting.observations.design import Design
from calib.fitting.posterior.problem import Problem
from calib.fitting.posterior.propriety import require_proper
from calib.fitting.samplers import Sampler
from calib.fitting.selection.averaging import average
from calib.fitting.selection.elimination import Selection, Stopping, eliminate, step
from calib.fitting.spec import Spec, tight
from calib.parallel import stream


def _free_terms(spec: Spec, problem: Problem) -> list[str]:
    if spec.eliminate is False or not len(problem.weight):
        return []
    equation = problem.equation
    kept = set(map(tight, spec.keep))
    # A published model's terms stand unless elimination is asked for.
    if not spec.eliminate:
        kept.update(map(tight, spec.prior_terms))
    kept |= {tight(equation.typed(name)) for name in equation.terms if tight(name) in kept}
    typed = list(dict.fromkeys(map(equation.typed, equation.terms)))
    categories = [term for term in typed if term in equation.categories]
    if categories and not equation.states:
        # It stands for the other categories' first levels, which would otherwise be tied to zero.
        if "1" in typed:
            kept.add("1")
        elif len(categories) > 1:
            kept.add(tight(categories[0]))
    if equation.transform == "boxcox":
        # y is divided by its own geometric mean, so a constant near zero says nothing of whether the level is known.
        kept.add("1")
    if spec.average:  # A constant has no value in the sets that lack its term.
        kept |= {tight(term) for term, text in equation.terms.items() if equation.has_constant(text)}
    return [term for term in typed if tight(term) not in kept]


def choose_terms(spec: Spec, design: Design, for_validation: bool = False) -> Selection:
    """Validation needs no group effects, no long run, and no steps past the chosen one."""
    problem = design.problem.merged()
    sampler = Sampler(spec.sampler, spec.seed, spec.draws)
    require_proper(problem)
    free = _free_terms(spec, problem)
    fewest = int(problem.equation.deterministic is None)
    final = Sampler.explore if for_validation else Sampler.draw
    if not free:
        sample = final(sampler, problem)
        return Selection(problem, sample, [], [step(problem, sample, None, True)])
    if spec.average:
        return average(problem, free, fewest, sampler, stream(spec.seed, "average"))
    compared = problem
    if problem.equation.fits_power:
        # σ and τ change their scale with λ, so every step is compared at the λ of the full model.
        power = sampler.explore(problem).posterior.median().power
        assert power is not None
        compared = problem.with_power(float(power[0]))
    selection, sampler = eliminate(
        compared, Stopping(free, fewest, spec.tolerance, spec.keep_beyond), sampler, whole=not for_validation
    )
    if compared is problem and (for_validation or (problem.is_plain and spec.sampler != "nuts")):
        return selection
    chosen = problem.keeping(selection.problem.terms)
    return replace(selection, problem=chosen, sample=final(sampler, chosen))
