"""The tuned numbers of the search. They trade time against the gap; none affects whether a result is valid."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CuttingPlanes:
    """One run of the cutting-plane method. A wider box lets the multipliers move faster, and oscillate more."""

    planes: int
    """Its iterations."""
    gap: float
    """It stops once it can lower the bound by less than this share of the reward range."""
    radius: float
    """The first size of its box. At 1, the most, a step may double or halve a multiplier."""


@dataclass(frozen=True)
class RelaxationParameters:
    """How the Lagrange multipliers are optimised. More iterations or sweeps give a lower bound and take longer."""

    over_cells: CuttingPlanes = CuttingPlanes(planes=60, gap=1e-5, radius=1)
    """With an action for each cell, which is quick, and from multipliers of 0."""
    over_trees: CuttingPlanes = CuttingPlanes(planes=16, gap=1e-3, radius=0.03)
    """With the best tree, which is slow, and from the multipliers that suit the cells."""
    in_corridors: CuttingPlanes = CuttingPlanes(planes=2, gap=1e-4, radius=0.1)
    """With the best tree within the incumbent's corridors, from the multipliers of the move before."""
    box_unit: float = 0.3
    """The unit of the box: a multiplier that shifts the rewards by this share of their range."""
    sweeps_per_plane: int = 15
    """Sweeps over the links for each plane. Few are needed, since each run is warm-started."""
    final_sweeps: int = 200
    """Sweeps once the rows' multipliers are fixed."""
    momentum: float = 0.6
    """The weight of the last subgradient direction in the next. More damps zigzagging, and reacts more slowly."""
    row_weight: float = 40
    """How far a subgradient step moves the few rows' multipliers, against the many links'."""
    max_step: float = 10.0
    """The cap on a subgradient step, which would otherwise blow up when the direction is nearly zero."""


@dataclass(frozen=True)
class MipBudget:
    """The size of one solve of the integer master problem. More of either finds better tables, more slowly."""

    columns: int
    """Candidate rules, besides those that the search has already pooled."""
    nodes: int
    """Branch-and-bound nodes."""


@dataclass(frozen=True)
class SearchParameters:
    """How much work the search does. Work is counted, not timed, so that results repeat."""

    memory: float = 6e8
    """Bytes for the policy graph, its time counted as memory. A larger one is coarsened, which weakens the bound."""
    refinements: int = 3
    """Times that a coarsened graph is rebuilt around its best tree."""
    gap: float = 0.001
    """The relative gap at which to stop. A small problem is solved to a gap of 0."""
    noisy: float = 0.002
    """Where the caller's noise is over this share of the bound, a heuristic table is tried before the best tree."""
    small_problem: int = 100_000
    """The most boxes x actions of a small problem."""

    corridor_moves: int = 8
    """The most moves in one local search within corridors."""
    corridor_gain: float = 0.1
    """That search ends once a move in each direction has gained less than this share of the gap at which to stop."""

    subgradient_gaps: float = 2
    """Message passing and subgradient steps are slow, and each runs only if the gap is over this many times `gap`."""
    trees_per_round: int = 10
    """Subgradient steps between solves of the master problem. Each adds one tree's rules to its columns."""
    max_oversize: int = 2
    """A tree at a guessed penalty may have this many times `max_rules` rules before the penalty is searched for."""
    rounds: int = 4
    """Rounds of subgradient steps, if there is an incumbent by then."""
    rounds_without_incumbent: int = 8
    """Rounds before giving up on finding a feasible table this way."""
    initial_decrease: float = 0.005
    """The share of the reward range by which subgradient steps at first aim to lower the bound."""
    decay_steps: int = 5
    """The steps after which that aim has halved. Fewer converge sooner, and explore fewer trees."""
    late_decay_steps: int = 20
    """The same after `rounds` rounds without an incumbent, when longer steps are needed to reach feasibility."""

    near_optimal_loss: float = 0.002
    """Rules of trees within this share of the reward range of the best tree are offered to the master problem."""
    max_cell_visits: float = 3e7
    """The cap on such rules times cells, since summing a rule takes a pass over the cells."""
    ascent_steps: tuple[int, ...] = (4, 40)
    """The updates in each run of the dual ascent, until one closes the gap. Each is two passes over the graph."""
    columns_per_iteration: int = 150
    """Columns taken from each pricing subproblem. More mean fewer iterations, and a larger master problem."""
    column_generation_work: float = 6e7
    """The budget for column generation, in additions made by the pricing subproblem."""

    round_mip: MipBudget = MipBudget(columns=50, nodes=30)
    """Solved after each round, with this many more columns than in the round before."""
    final_mip: MipBudget = MipBudget(columns=500, nodes=10)
    """Solved last, over the rules of highest reduced cost."""
    small_final_mip: MipBudget = MipBudget(columns=5000, nodes=2000)
    """The same for a small problem, where it is usually enough to prove optimality."""

    relaxation_time: float = 0.2
    """The share of the time left that the cutting-plane method may take."""
    graph_time: float = 0.7
    """The share of the time left that refining the graph may take."""
    constrained_graph_time: float = 0.25
    """The same under constraints across rules, where the later steps need more."""
    step_time: float = 0.6
    """The share of the time left that one round of trees, or one dual ascent, may take."""

    relaxation: RelaxationParameters = RelaxationParameters()

    def target_decrease(self, step: int, round_number: int) -> float:
        """The diminishing step size of the subgradient method: initial_decrease / (1 + step / decay_steps)."""
        decay = self.decay_steps if round_number < self.rounds else self.late_decay_steps
        return self.initial_decrease / (1 + step / decay)


DEFAULT_PARAMETERS = SearchParameters()
