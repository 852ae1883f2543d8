"""What a column's name says about its numbers."""

import re
import unicodedata
from dataclasses import dataclass

MICROMETRES = {"nm": 1e-3, "um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
PIXELS = "px"

_UNIT_SPELLINGS = {
    "um": r"[uμ] ?m|microns?|mi[ck]romet(?:er|re)s?|мкм|微米",
    "mm": r"mm|millimet(?:er|re)s?|мм|毫米",
    "nm": r"nm|nanomet(?:er|re)s?",
    "cm": r"cm|centimet(?:er|re)s?",
    PIXELS: r"px|pix|pixels?",
}
_UNIT = re.compile(
    r"(?<![^\W\d_])(?P<square>sq\.? ?|square )?(?:"
    + "|".join(f"(?P<{unit}>{spelling})" for unit, spelling in _UNIT_SPELLINGS.items())
    + r"|(?<=[(\[])(?:(?P<m>m)|(?P<micron>μ))(?=\^?2?[)\]]))"
    + r"(?:(?:\^|\*\*)?(?P<power>[23])| (?P<squared>squared))?(?![^\W_])"
)
_QUANTITY_WORDS = {
    "diameter": "diameter diameters diam dia ecd esd deq eqdiam durchmesser diametre diametro диаметр 直径",
    "radius": "radius radii ecr rayon raggio радиус 半径",
    "area": "area areas flache aire площадь 面積 面积",
}
_ROLE_WORDS = {
    "other": "x y z xm ym bx by perimeter perim volume vol surface error err sd se std stdev sigma "
    "uncertainty fraction percent cumulative ratio angle convex bbox thickness rim distance depth position centroid "
    "log ln phi",
    "count": "count counts frequency freq frequencies anzahl haufigkeit",
    "lower": "lower low from start lo left",
    "upper": "upper high to end hi right",
    "centre": "centre center mid midpoint middle",
    "major": "major long longest max maximum length feret",
    "minor": "minor short shortest min minimum width breadth",
}
_ID_NAMES = {"id", "no", "nr", "num", "index", "label", "name", "object", "chondrule", "grain", "particle", "roi"}


@dataclass(frozen=True)
class Meaning:
    words: frozenset[str]
    quantity: str | None
    """diameter, radius or area; "unclear" where the name hints at several."""
    unit: str | None
    role: str | None
    measured: str | None

    @property
    def is_size(self) -> bool:
        return bool(self.quantity or self.unit or self.words & {"size", "sizes"}) and self.role not in (
            "other",
            "count",
        )

    @property
    def is_id(self) -> bool:
        return bool(self.words) and self.words <= _ID_NAMES | {"number"}

    @property
    def may_be_count(self) -> bool:
        plain = self.words - {"of", "chondrules", "grains", "particles", "objects", "in", "per", "bin"}
        return self.role == "count" or plain in ({"n"}, {"number"}) or (plain == {"no"} and "of" in self.words)


def folded(name: str) -> str:
    """A name without the differences that a user would not think of typing."""
    text = unicodedata.normalize("NFKD", name.replace("Âµ", "µ").replace("Â²", "²").replace("Î¼", "µ")).casefold()
    return " ".join("".join(c for c in text if not unicodedata.combining(c)).replace("_", " ").split())


def parse_unit(text: str) -> tuple[str, int] | None:
    """The unit and its power, where ``text`` is a unit and nothing else."""
    bare = folded(text[:60]).strip("()[] ").removeprefix("in ")
    match = _UNIT.search(f"({bare})")
    return _unit_of(match) if match and match[0] == bare else None


def understand(name: str) -> Meaning:
    text = folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:300]))
    matches = list(_UNIT.finditer(text))
    matches = [m for m in matches if re.search(r"[(\[][^)\]]*$", text[: m.start()])] or matches
    units = {_unit_of(match) for match in matches}
    # "10³ µm²", "µm × 10" and "µm/px" are not plain units, and "> 50 µm" is no statement of one.
    scaled = any(
        re.search(r"(?:[×*/^<>=(\[]|\bx) ?-?[\d.]+ ?$|\b10+ $", text[: m.start()])
        or re.match(r"[)\] ]*(?:[×*/x] ?\d|/|-1|\^)", text[m.end() :])
        for m in matches
    )
    unit, power = units.pop() if len(units) == 1 and not scaled else (None, 0)
    words = frozenset(re.findall(r"[23] ?-?d\b|[^\W\d_]+", _UNIT.sub(" ", text)))
    role = next((role for role, spelt in _ROLE_WORDS.items() if words & set(spelt.split())), None)
    if "%" in text or power == 3:
        role = "other"
    elif role == "major" and words & {"min", "minimum", "minor"}:
        role = "minor"
    dimensions = {word[0] + "d" for word in words if word[0] in "23"}
    return Meaning(words, _quantity(words, power), unit, role, dimensions.pop() if len(dimensions) == 1 else None)


def _unit_of(match: re.Match[str]) -> tuple[str, int]:
    unit = next((unit for unit in (*MICROMETRES, PIXELS) if match[unit]), "um")
    return unit, 2 if match["square"] or match["squared"] else int(match["power"] or 1)


def _quantity(words: frozenset[str], power: int) -> str | None:
    named = {quantity for quantity, spelt in _QUANTITY_WORDS.items() if words & set(spelt.split())}
    letter = {word for word in words if word[0] not in "23"} - {"eq", "equivalent", "in", "chondrule", "apparent"}
    named |= {"diameter"} if letter == {"d"} else {"radius"} if letter in ({"r"}, {"rad"}) else set()
    if words & {"semi", "semimajor", "semiminor", "half"}:
        named = {"radius"}
    if power == 2:
        return "area" if named <= {"area"} else "unclear"
    # An "equal-area diameter" is a diameter.
    lengths = named - {"area"}
    if lengths or not named:
        return "unclear" if len(lengths) > 1 else next(iter(lengths), None)
    return "area"
