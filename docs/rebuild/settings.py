"""The domain settings that the manual reports, under the titles that it gives them."""

from docs.rebuild.episodes import Setting

_NEED_A_BOX = "vg-uct", "poly-hoot", "cmcgs"


def ddi(alpha: float) -> Setting:
    return Setting(f"DDI α = {alpha:g}", "rotating-ddi", {"alpha": alpha})


def storage(count: int) -> Setting:
    return Setting(f"Storage × {count}", "storage", {"count": count})


def max_call(assets: int) -> Setting:
    return Setting(f"Max-call × {assets}", "max-call", {"assets": assets}, barred=_NEED_A_BOX)


DDI = ddi(1.5)
LUNAR = Setting("Lunar Lander", "lunar-lander")
REACHER = Setting("Reacher", "reacher")
CLIFF = Setting("Windy cliff", "windy-cliff")
LONG_WAY = Setting("The long way round", "long-way-round")
SWING = Setting("Swing", "swing")
LOST_SALES = Setting("Lost sales", "lost-sales")
SUPPLY_CHAIN = Setting("Supply chain", "supply-chain")
FIXED_COST = Setting("Fixed-cost inventory", "fixed-cost-inventory")
DUAL_SOURCING = Setting("Dual sourcing", "dual-sourcing")
PUDDLES = Setting("Puddle world", "puddle-world")
NOISY_CAR = Setting("Noisy mountain car", "noisy-mountain-car")
HILL_CAR = Setting("Hill car", "hill-car")
MOUNTAIN_CAR = Setting("Mountain car", "mountain-car")
ALL = [
    *map(storage, (1, 3, 8)),
    SWING,
    *map(max_call, (5, 10)),
    *(LOST_SALES, SUPPLY_CHAIN, CLIFF, NOISY_CAR, HILL_CAR, MOUNTAIN_CAR, DDI, LUNAR, REACHER),
]
CORE = [setting for setting in ALL if setting not in (storage(3), max_call(10))]
HEADLINE = [*CORE, FIXED_COST, DUAL_SOURCING, PUDDLES]  # with three more where feedback decides
