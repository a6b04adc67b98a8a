"""The fast half at the analysis rate: a delay that gives the worker a head start, filters, routing and limiter."""

import numpy as np

from streamsep._filtering.bin_filters import BinFilters
from streamsep._filtering.long_filters import LongFilters
from streamsep._filtering.plan import N_BLOCK, N_TAPS, Plan, Timing
from streamsep._filtering.router import Router
from streamsep._kernels.bank import BankState
from streamsep._kernels.ring import Ring


class FilterBank(BankState):
    """The state with which ``filter_blocks`` separates the speakers, at a delay of ``timing.bank_delay`` samples.

    Attributes:
        plan: The plan in use.
    """

    router: Router

    def __init__(self, n_mics: int, timing: Timing, *, masking: bool) -> None:
        self.plan = Plan(tuple(range(n_mics)))
        self.mics, self.delay = Ring(n_mics, timing.bank_delay + N_TAPS + 2 * N_BLOCK), timing.bank_delay
        self._filters: BinFilters | LongFilters
        if timing.n_open_frames:
            self._filters = self.bin_filters = BinFilters(self.plan, self.mics, timing, masking=masking)
        else:
            self._filters = self.long_filters = LongFilters(self.plan, n_mics, timing, masking=masking)
        self.router = Router(self.plan)
        self.outputs = np.zeros((0, N_BLOCK), np.float32)

    def install(self, plan: Plan) -> None:
        """Cross-fade to a new plan. Must be called between two hops."""
        self._filters.install(plan)
        self.router.install(plan)
        self.outputs, self.plan = np.zeros((len(plan.outputs), N_BLOCK), np.float32), plan

    def mute(self) -> None:
        """Silence the filters at once, as they rely on a broken microphone. They stay muted until the next plan."""
        self._filters.mute()

    def end_hop(self) -> list[float]:
        """Must be called after each hop. Returns each speaker's sum of squares in that hop."""
        if isinstance(self._filters, BinFilters):
            self._filters.add_frame_if_due()
        return self.router.take_energies()
