"""How much of a flow each infected person is responsible for."""

from collections.abc import Sequence

from bayes_epi.formulas.calculus import partials
from bayes_epi.formulas.expression import ZERO, Node, apply, rewrite, symbols_in
from bayes_epi.formulas.jacobian import Slope, slopes_by


def per_capita_rates(rates: Sequence[Node], infected: Sequence[Node]) -> list[list[Slope]]:
    """Each rate's share owed to one person in each infected compartment, as [compartment][rate].

    With nobody infected this is the Jacobian. Later on it must not be: the derivative of
    beta * S * I / (S + I + R) has a term from the denominator that is nobody's infections. So the
    factor that vanishes with the infected is differentiated, and its cofactors are held still.
    """
    uninfected = rewrite(rates, dict.fromkeys(infected, ZERO))

    def rule(node: Node) -> Sequence[Node]:
        vanishes = [uninfected[arg] is ZERO for arg in node.args]
        if node.op == "mul" and any(vanishes):
            return [v / sum(vanishes) * partial for v, partial in zip(vanishes, partials(node), strict=True)]
        if node.op == "div" and (vanishes[0] or symbols_in([uninfected[node.args[1]]], "state")):
            return [partials(node)[0], ZERO]
        if node.op == "pow" and vanishes[0]:
            return [apply("pow", node.args[0], node.args[1] - 1), ZERO]
        if node.op == "min" and sum(vanishes) == 1:
            # At its cap a flow is shared among all who wait for it.
            demand, cap = node.args if vanishes[0] else node.args[::-1]
            share = apply("where", apply("less", cap, demand), cap / demand, 1)
            return [share if v else ZERO for v in vanishes]
        return partials(node)

    return [slopes_by(rates, state, rule) for state in infected]
