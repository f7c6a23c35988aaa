"""Which works to pay for from one year's budget.

    maximise Σ (saving − hurdle × price) − Σ set-up losses   subject to   Σ price + Σ set-up prices ≤ budget

with one option at most for each asset: a multiple-choice knapsack problem with set-ups. Its linear relaxation is solved
by taking the steps of each asset's convex hull in order of saving per unit of price (Sinha and Zoltners, 1979), with
selection in place of a sort (Balas and Zemel, 1980). That is repeated on the works that are still affordable. A small
problem is then searched by branch and bound.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types

from bayesrel.runtime.jit import inner, njit

_ROUNDING = 1e-12
_MARGIN = 2.0
"""Of many options, only the best are looked at first, up to this multiple of the budget."""
_MOST_SEARCHED, _MOST_NODES = 50, 1000
"""The most options that go to branch and bound. It is limited by work, so the answer does not depend on the machine."""
_ZERO: Any = np.int64(0)
"""numba would compile a kernel once more for a plain 0."""


class Options(NamedTuple):
    """The works that could be done. An asset may have several, of which one at most is taken."""

    asset: np.ndarray
    """In rising order."""
    saving: np.ndarray
    """Net of the work's own price."""
    price: np.ndarray
    urgency: np.ndarray
    """Above 0 for each work that would meet a requirement on its asset."""


class Constraints(NamedTuple):
    site: np.ndarray
    """For each asset, or -1."""
    set_up_price: np.ndarray
    set_up_loss: np.ndarray
    """What opening each site takes from the budget, and from the saving."""
    region: np.ndarray
    """For each asset, or -1."""
    least_spend: np.ndarray
    """On each region's works, without their set-up."""


class _Choice(NamedTuple):
    """What has been taken so far."""

    slot: np.ndarray
    """For each option, the place of its asset in `held`."""
    held: np.ndarray
    """Each asset's option, or -1."""
    is_open: np.ndarray
    """For each site, and lastly for the assets that have none."""


class _Upgrade(NamedTuple):
    """An option, with the price and the value that it adds to what its asset holds."""

    option: int
    asset: int
    price: float
    value: float
    site: int
    """This is -1, and the set-up is 0, unless the site has yet to be opened."""
    set_up_price: float
    set_up_loss: float


class _Step(NamedTuple):
    """A move along an asset's convex hull. Steps of the same ratio and rank are taken together or not at all."""

    ratio: float
    rank: int
    option: int
    price: float
    value: float


_NO_UPGRADE, _NO_STEP = _Upgrade(0, 0, 0.0, 0.0, 0, 0.0, 0.0), _Step(0.0, 0, 0, 0.0, 0.0)
"""Lists are made at their greatest length from these, and then cut. That is quicker than appending."""

_WHOLE, _REAL = np.zeros(0, np.int64), np.zeros(0)
_ARGUMENTS = Options(_WHOLE, _REAL, _REAL, _REAL), 0, Constraints(_WHOLE, _REAL, _REAL, _WHOLE, _REAL), 0.0, 0.0, _WHOLE
FILL_BUDGET_SIGNATURE = types.Tuple([types.int64, types.float64])(*map(typeof, _ARGUMENTS))


@njit()
def fill_budget(
    options: Options, count: int, constraints: Constraints, budget: float, hurdle: float, chosen: np.ndarray
) -> tuple[int, float]:
    """Choose among the first `count` options, and write their indices into `chosen`. Gives their number and the spend.

    Required works come first, the most urgent first and whatever their saving. Each is assured of its cheapest option,
    and gets a better one if that is the best use of the rest. Each region's least spend is met next, as far as it has
    works that do any good, even if they do not repay their price. `hurdle` is the value of a unit of money that is
    kept. Ties go to the earlier asset.
    """
    if count == 0:
        return 0, 0.0
    sites, binding, any_binds = len(constraints.set_up_price), np.zeros(len(constraints.least_spend)), False
    required = _nothing_chosen(options.asset[:count], sites)
    money = _pay_required(options, constraints, required, budget * (1 + _ROUNDING))
    reach = _MARGIN * money if count > _MOST_SEARCHED else np.inf
    while True:
        least_ratio = _least_ratio(options, count, hurdle, reach)
        among = _screened(options, count, constraints, hurdle + least_ratio if least_ratio else -1.0, np.inf)
        choice, left = _Choice(required.slot, required.held.copy(), required.is_open.copy()), money
        if any_binds:
            left = _meet_least_spends(options, constraints, choice, among, binding, left)
        multiplier, left = _spend_the_rest(options, constraints, choice, among, hurdle, left)
        if multiplier < least_ratio:  # some of the options that were set aside would have been taken
            reach = 4 * reach
        elif len(binding) and _add_unmet(options, constraints, choice, binding):
            reach, any_binds = np.inf, True
        else:
            break
    if least_ratio:
        _spend_the_rest(
            options, constraints, choice, _screened(options, count, constraints, hurdle, left), hurdle, left
        )
    elif count <= _MOST_SEARCHED and money < np.inf and (multiplier > 0 or sites or any_binds):
        choice = _improved(options, constraints, choice, required, among, hurdle, money, multiplier)

    taken = 0
    for option in choice.held:
        if option >= 0:
            chosen[taken], taken = option, taken + 1
    return taken, _totals(options, constraints, choice)[1]


@inner()
def _least_ratio(options: Options, count: int, hurdle: float, reach: float) -> float:
    """The ratio above which the options' prices come to about `reach`, or 0 if they all come to less.

    It is estimated from a sample, as by Floyd and Rivest (1975).
    """
    if not 0 < reach < np.inf:
        return 0.0
    stride = int(np.sqrt(count) / 4) + 1
    sample, size = [_NO_STEP] * (count // stride + 1), _ZERO
    for option in range(0, count, stride):
        price, saving = options.price[option], options.saving[option]
        if saving > hurdle * price and price > 0:
            sample[size] = _Step((saving / price - hurdle) * (1 - _ROUNDING), option, option, price, saving)
            size += 1
    fitting, reaching = _select(sample, _ZERO, size, reach / stride)
    return sample[fitting].ratio if reaching > fitting else 0.0


@inner()
def _screened(options: Options, count: int, constraints: Constraints, least: float, dearest: float) -> np.ndarray:
    """Site by site, the required options, and those up to a price that save at least so much for each unit of it."""
    among, kept = np.zeros(count, np.int64), 0
    for option in range(count):
        among[kept], price = option, options.price[option]
        kept += ((options.saving[option] >= least * price) & (price <= dearest)) | (options.urgency[option] > 0)
    sites = len(constraints.set_up_price)
    return _grouped(among[:kept], options.asset, constraints.site, sites)[0] if sites else among[:kept]


@inner()
def _totals(options: Options, constraints: Constraints, choice: _Choice) -> tuple[float, float]:
    """The saving and the spend, with set-up included."""
    saving, spend = 0.0, 0.0
    for option in choice.held:
        if option >= 0:
            saving, spend = saving + options.saving[option], spend + options.price[option]
    for site in range(len(constraints.set_up_price)):
        if choice.is_open[site]:
            saving, spend = saving - constraints.set_up_loss[site], spend + constraints.set_up_price[site]
    return saving, spend


@inner()
def _regional_spends(options: Options, constraints: Constraints, choice: _Choice) -> np.ndarray:
    spends = np.zeros(len(constraints.least_spend))
    for option in choice.held:
        if option >= 0 and constraints.region[options.asset[option]] >= 0:
            spends[constraints.region[options.asset[option]]] += options.price[option]
    return spends


@inner()
def _nothing_chosen(assets: np.ndarray, sites: int) -> _Choice:
    slot, is_open = np.zeros(len(assets), np.int64), np.zeros(sites + 1, np.bool_)
    for option in range(1, len(assets)):
        slot[option] = slot[option - 1] + (assets[option] != assets[option - 1])
    is_open[-1] = True
    return _Choice(slot, np.full(slot[-1] + 1, -1), is_open)


@inner()
def _grouped(among: np.ndarray, assets: np.ndarray, group: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable counting sort of options by their assets' groups, with -1 first. Group g is at `ends[g]:ends[g + 1]`."""
    ends, ordered = np.zeros(groups + 2, np.int64), np.zeros(len(among), np.int64)
    for option in among:
        ends[group[assets[option]] + 2] += 1
    for index in range(groups + 1):
        ends[index + 1] += ends[index]
    for option in among:
        index = group[assets[option]] + 1
        ordered[ends[index]] = option
        ends[index] += 1
    return ordered, ends


@inner(forceinline=True)
def _take(options: Options, constraints: Constraints, choice: _Choice, option: int, left: float) -> float:
    """Take an option if it is affordable, and if its asset holds none that is dearer. Gives the money left."""
    held, site = choice.held[choice.slot[option]], constraints.site[options.asset[option]]
    extra = options.price[option] - (options.price[held] if held >= 0 else 0.0)
    price = extra if choice.is_open[site] else extra + constraints.set_up_price[site]
    if extra >= 0 and price <= left:
        choice.held[choice.slot[option]], choice.is_open[site] = option, True
        left -= price
    return left


@inner()
def _pay_required(options: Options, constraints: Constraints, choice: _Choice, left: float) -> float:
    """Take each required asset's cheapest option, in order of urgency, passing over any that cannot be afforded."""
    price, saving, slot = options.price, options.saving, choice.slot
    queue, size = [_NO_STEP] * len(choice.held), _ZERO
    for option in range(len(slot)):
        if options.urgency[option] > 0:
            work, last = _Step(options.urgency[option], option, option, price[option], saving[option]), queue[size - 1]
            if not size or slot[last.option] != slot[option]:
                queue[size], size = work, size + 1
            elif work.price < last.price or (work.price == last.price and work.value > last.value):
                queue[size - 1] = work
    while size:
        # Each is charged the whole of any set-up, so those that fit together would also fit one after another.
        waiting, size = size, _ZERO
        for index in range(waiting):
            work = queue[index]
            site = constraints.site[options.asset[work.option]]
            charge = price[work.option] + (0.0 if choice.is_open[site] else constraints.set_up_price[site])
            if charge <= left and choice.held[slot[work.option]] < 0:
                queue[size], size = _Step(work.ratio, work.rank, work.option, charge, work.value), size + 1
        for index in range(_select(queue, _ZERO, size, left)[0]):
            left = _take(options, constraints, choice, queue[index].option, left)
    return left


@inner()
def _add_unmet(options: Options, constraints: Constraints, choice: _Choice, binding: np.ndarray) -> bool:
    """Add to `binding` the least spends that this choice falls short of. Gives whether any was new to it."""
    spend, added = _regional_spends(options, constraints, choice), False
    for region, least in enumerate(constraints.least_spend):
        if spend[region] < least * (1 - _ROUNDING) and not binding[region]:
            binding[region], added = least, True
    return added


@inner()
def _meet_least_spends(
    options: Options, constraints: Constraints, choice: _Choice, by_site: np.ndarray, spends: np.ndarray, left: float
) -> float:
    """Every region first gets the best works within its least spend. Works that are as small as may be top that up.

    The money must be spent in any case, so a work is valued before its price, which is a hurdle of -1.
    """
    ordered, ends = _grouped(by_site, options.asset, constraints.region, len(spends))
    for may_exceed in (False, True):
        for region, least in enumerate(spends):
            among = ordered[ends[region] : ends[region + 1]]
            short, reach = least - _held_price(options, choice, among), 2.0 if may_exceed else np.inf
            while short > least * _ROUNDING:
                dearest, before = min(reach * short, left), left
                steps = _steps(_upgrades(options, constraints, choice, among, -1.0, dearest), dearest)
                fitting, reaching = _select(steps, _ZERO, len(steps), min(short, left))
                for index in range(reaching if may_exceed else fitting):
                    left = _take(options, constraints, choice, steps[index].option, left)
                if not may_exceed or left == before == dearest:
                    break
                short, reach = least - _held_price(options, choice, among), 2.0 if left < before else 2 * reach
    return left


@inner()
def _held_price(options: Options, choice: _Choice, among: np.ndarray) -> float:
    total = 0.0
    for option in among:
        if choice.held[choice.slot[option]] == option:
            total += options.price[option]
    return total


@inner()
def _spend_the_rest(
    options: Options, constraints: Constraints, choice: _Choice, among: np.ndarray, hurdle: float, left: float
) -> tuple[float, float]:
    """Gives the budget's Lagrange multiplier, which is the best ratio that did not fit or else 0; and what is left."""
    multiplier = 0.0
    while True:
        upgrades = _upgrades(options, constraints, choice, among, hurdle, left)
        if not upgrades:
            return multiplier, left
        steps, before = _steps(upgrades, left), left
        fitting, reaching = _select(steps, _ZERO, len(steps), left)
        for index in range(fitting):
            left = _take(options, constraints, choice, steps[index].option, left)
        if reaching > fitting and multiplier == 0:
            multiplier = steps[fitting].ratio
        if left == before or (reaching == fitting and len(choice.is_open) == 1):
            return multiplier, left
        among = np.array([upgrade.option for upgrade in upgrades])


@inner()
def _improved(
    options: Options,
    constraints: Constraints,
    choice: _Choice,
    required: _Choice,
    by_site: np.ndarray,
    hurdle: float,
    money: float,
    multiplier: float,
) -> _Choice:
    """`choice`, or a better use of the `money` that the `required` works leave, which serves every region as well."""
    upgrades = _upgrades(options, constraints, required, by_site, hurdle, money)
    if not upgrades:
        return choice
    saving, spend = _totals(options, constraints, choice)
    required_saving, required_spend = _totals(options, constraints, required)
    to_beat = saving - required_saving - hurdle * (spend - required_spend)
    short = _regional_spends(options, constraints, choice)
    if len(short):
        for region, paid in enumerate(_regional_spends(options, constraints, required)):
            short[region] = min(short[region], constraints.least_spend[region]) * (1 - _ROUNDING) - paid
    better = _branch_and_bound(
        upgrades, constraints.region, short, money, multiplier, to_beat + abs(saving) * _ROUNDING
    )
    for option in better:
        _take(options, constraints, required, option, np.inf)
    return required if better else choice


@inner()
def _upgrades(
    options: Options, constraints: Constraints, choice: _Choice, among: np.ndarray, hurdle: float, left: float
) -> list[_Upgrade]:
    """Those of these options that are affordable, and are better and no cheaper than what their assets hold."""
    upgrades, size = [_NO_UPGRADE] * len(among), 0
    for option in among:
        asset, held = options.asset[option], choice.held[choice.slot[option]]
        price, saving = options.price[option], options.saving[option]
        if held >= 0:
            if options.urgency[held] > 0 >= options.urgency[option]:
                continue
            price, saving = price - options.price[held], saving - options.saving[held]
        site, set_up_price, set_up_loss = -1, 0.0, 0.0
        if not choice.is_open[constraints.site[asset]]:
            site = constraints.site[asset]
            set_up_price = constraints.set_up_price[site]
            set_up_loss = max(constraints.set_up_loss[site] + hurdle * set_up_price, 0.0)
        if saving > hurdle * price and 0 <= price <= left - set_up_price:
            upgrades[size] = _Upgrade(option, asset, price, saving - hurdle * price, site, set_up_price, set_up_loss)
            size += 1
    del upgrades[size:]
    return upgrades


@inner()
def _steps(upgrades: list[_Upgrade], left: float) -> list[_Step]:
    """The steps of every asset's upper convex hull, with those that open a site tied into a bundle."""
    steps, size, start, site_start = [_NO_STEP] * len(upgrades), _ZERO, 0, _ZERO
    for end in range(1, len(upgrades) + 1):
        last = upgrades[end - 1]
        if end < len(upgrades) and upgrades[end].asset == last.asset:
            continue
        price, value = 0.0, 0.0
        while True:
            best, ratio = -1, 0.0
            for index in range(start, end):
                upgrade = upgrades[index]
                if upgrade.value > value and upgrade.price >= price:
                    slope = (upgrade.value - value) / (upgrade.price - price)
                    if slope > ratio or (slope == ratio and upgrade.value > upgrades[best].value):
                        best, ratio = index, slope
            if best < 0:
                break
            upgrade = upgrades[best]
            steps[size] = _Step(ratio, upgrade.option, upgrade.option, upgrade.price - price, upgrade.value - value)
            price, value, size = upgrade.price, upgrade.value, size + 1
        start = end
        if end == len(upgrades) or upgrades[end].site != last.site:
            if last.set_up_price > 0 or last.set_up_loss > 0:
                size = _bundle(steps, site_start, size, last.set_up_price, last.set_up_loss, left)
            site_start = size
    del steps[size:]
    return steps


@inner()
def _bundle(steps: list[_Step], start: int, end: int, set_up_price: float, set_up_loss: float, left: float) -> int:
    """Of one site's steps, `start` to `end`, tie together those that give the best ratio with the set-up included.

    That ratio is found by the iteration of Dinkelbach (1967). Steps that cannot be afforded together are dropped,
    and all are dropped if they do not repay the set-up. Gives the end of those that are kept.
    """
    end, ratio = _select(steps, start, end, left - set_up_price)[0], 0.0
    while True:
        price, value, rank = set_up_price, -set_up_loss, -1
        for index in range(start, end):
            step = steps[index]
            if step.ratio >= ratio:
                price, value = price + step.price, value + step.value
                rank = step.rank if rank < 0 else min(rank, step.rank)
        if not value / price * (1 - _ROUNDING) > ratio:
            break
        ratio = value / price * (1 - _ROUNDING)
    if ratio == 0:
        return start
    for index in range(start, end):
        step = steps[index]
        if step.ratio >= ratio:
            steps[index] = _Step(ratio, rank, step.option, step.price + set_up_price, step.value - set_up_loss)
            set_up_price, set_up_loss = 0.0, 0.0
    return end


@inner()
def _select(steps: list[_Step], low: int, high: int, money: float) -> tuple[int, int]:
    """Quickselect. Moves to the front the best steps from `low` to `high` that fit, and then the first that does not.

    Gives the ends of those two parts.
    """
    total = 0.0
    for index in range(low, high):
        total += steps[index].price
    if total <= money:
        return high, high
    while low < high:
        pivot = steps[(low + high) // 2]
        better, index, worse, better_price, equal_price = low, low, high, 0.0, 0.0
        while index < worse:
            step = steps[index]
            if step.ratio > pivot.ratio or (step.ratio == pivot.ratio and step.rank < pivot.rank):
                steps[index], steps[better] = steps[better], step
                better, index, better_price = better + 1, index + 1, better_price + step.price
            elif step.ratio == pivot.ratio and step.rank == pivot.rank:
                index, equal_price = index + 1, equal_price + step.price
            else:
                worse -= 1
                steps[index], steps[worse] = steps[worse], step
        if better_price > money:
            high = better
        elif better_price + equal_price > money:
            return better, worse
        else:
            low, money = worse, money - better_price - equal_price
    return low, low


@inner()
def _branch_and_bound(
    upgrades: list[_Upgrade], region: np.ndarray, short: np.ndarray, money: float, multiplier: float, to_beat: float
) -> list[int]:
    """The options of the best choice found that spends what each region is `short` of and beats a value; or none.

    A branch is cut by two Lagrangian bounds: with money free, and with it priced at `multiplier`.
    """
    count = len(upgrades)
    next_asset = np.full(count, count)
    for index in range(count - 2, -1, -1):
        next_asset[index] = next_asset[index + 1] if upgrades[index + 1].asset == upgrades[index].asset else index + 1
    free, priced = _bounds(upgrades, next_asset, 0.0), _bounds(upgrades, next_asset, multiplier)
    best, path, depth = [0 for _ in range(0)], [(0, 0.0, 0.0, 0)] * count, 0
    index, value, left, opened = 0, 0.0, money, -1
    for _ in range(_MOST_NODES):
        is_open = int(index < count and upgrades[index].site == opened)
        if index < count and value + min(free[index, is_open], priced[index, is_open] + multiplier * left) > to_beat:
            upgrade = upgrades[index]
            price = upgrade.price + (0.0 if is_open else upgrade.set_up_price)
            if price > left:
                index += 1
                continue
            path[depth], depth = (index, value, left, opened), depth + 1
            value += upgrade.value - (0.0 if is_open else upgrade.set_up_loss)
            index, left, opened = next_asset[index], left - price, upgrade.site
            if region[upgrade.asset] >= 0:
                short[region[upgrade.asset]] -= upgrade.price
            if value > to_beat and _none_positive(short):
                best, to_beat = [upgrades[path[node][0]].option for node in range(depth)], value * (1 + _ROUNDING)
        elif depth:
            depth -= 1
            index, value, left, opened = path[depth]
            if region[upgrades[index].asset] >= 0:
                short[region[upgrades[index].asset]] += upgrades[index].price
            index += 1
        else:
            break
    return best


@inner()
def _none_positive(values: np.ndarray) -> bool:
    largest = 0.0
    for value in values:  # numba compiles a loop far sooner than the same in array operations
        largest = max(largest, value)
    return largest == 0


@inner()
def _bounds(upgrades: list[_Upgrade], next_asset: np.ndarray, multiplier: float) -> np.ndarray:
    """The most that value − multiplier × price can come to from each upgrade on, if its site is closed or open."""
    count = len(upgrades)
    bounds = np.zeros((count + 1, 2))
    for index in range(count - 1, -1, -1):
        upgrade, after = upgrades[index], next_asset[index]
        taken = upgrade.value - multiplier * upgrade.price
        taken += bounds[after, int(after < count and upgrades[after].site == upgrade.site)]
        bounds[index, 0] = max(bounds[index + 1, 0], taken - upgrade.set_up_loss - multiplier * upgrade.set_up_price)
        bounds[index, 1] = max(
            bounds[index + 1, int(index + 1 < count and upgrades[index + 1].site == upgrade.site)], taken
        )
    return bounds
