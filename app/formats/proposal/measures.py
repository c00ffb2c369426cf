"""A candidate's cells as numbers, and the endpoint that would read them."""

import html
import re
from collections import Counter
from contextlib import suppress
from typing import Any

from app.definition import Endpoint
from app.fields import MAX_NAME_LENGTH, MAX_VALUE
from app.formats.mapping.cells import code_key, decimal_marks, is_blank, parse_number
from app.formats.mapping.units import header_unit, split_cell, split_header, unit_key
from app.formats.mapping.values import NO, YES, is_censored, means_missing
from app.formats.proposal.candidates import Candidate
from app.formats.proposal.conversions import factor_between
from app.formats.table import fold, listed

STEPS = (1.0, 0.5, 0.25, 0.1, 0.01, 0.001)
ON_STEP = 0.95  # of the values; a few may be prorated
BEYOND_RANGE = 0.05  # if more are, it is a range of normal values or in another unit
LONGEST_LABEL = 60
_NINES = re.compile(r"-?9{2,}(?:\.9+)?|-9[5-8]?|-?(?:9{2,}[78]|8{3,}|7{3,})")
_RANGE_IN_LABEL = re.compile(r"[(\[](?:range:? )?([01]) ?(?:-|–|to) ?(\d+)[)\]]")
_NO_ANSWER = re.compile(
    r"n/?a|unk|unknown|missing|refused|declined|do(?:n.?t| not) know|prefer not.*|"
    r"not (?:done|applicable|assessed|available|asked|answered|known|recorded|evaluable|examined|tested)"
)


class Measure:
    def __init__(self, candidate: Candidate) -> None:
        self._candidate, self._variable = candidate, candidate.variable
        self.numbers: Counter[float] = Counter()
        self.words: Counter[str] = Counter()  # cells that are no number, nor known to mean none
        self.censored: list[str] = []
        self.missing: list[str] = []
        self.range_from: str | None = None
        self.remarks: list[str] = []
        self._units = Counter(candidate.units)
        self._values: dict[str, float] = {}
        self._codes = self._codes_of_words()
        self._read_cells()
        self._set_aside_nines()
        self.is_whole = all(number == int(number) for number in self.numbers)

    def of(self, cell: str) -> float | None:
        return self._values.get(cell)

    def _codes_of_words(self) -> dict[str, float]:
        """The dictionary's, if the file holds its labels."""
        cells = {fold(cell) for cell in self._candidate.cells}
        if cells <= {*YES, *NO}:
            return {cell: float(fold(cell) in YES) for cell in self._candidate.cells}
        codes = {
            label: code
            for label, code in self._answers().items()
            if isinstance(code_key(label), str) and len(label) <= 500
        }
        return codes if cells.intersection(map(fold, codes)) - {"none"} else {}

    def _answers(self) -> dict[str, float]:
        """By label, the numbers of the choices that are answers."""
        coded = ((label or code, code_key(code)) for code, label in self._variable.choices.items())
        return {
            label: code for label, code in coded if not isinstance(code, str) and not _is_no_answer(label)
        }

    def _read_cells(self) -> None:
        cells, codes = self._candidate.cells, {fold(label): code for label, code in self._codes.items()}
        no_answer = [pair for pair in self._variable.choices.items() if _is_no_answer(pair[1])]
        self.missing = [code for code, _ in no_answer]
        unanswered = {code_key(text) for pair in no_answer for text in pair}
        decimal = "," if decimal_marks(cells) == {","} else "."
        for cell, count in cells.items():
            text, unit = split_cell(cell, None)
            number = codes.get(fold(cell)) if codes else None
            with suppress(ValueError):
                number = parse_number(text, decimal, ".,".replace(decimal, "")) if number is None else number
            if (unanswered and code_key(cell) in unanswered) or (number is None and means_missing(cell)):
                self.missing += [cell] * (cell not in self.missing)
            elif number is not None and abs(number) <= MAX_VALUE:
                self._values[cell] = number
                self.numbers[number] += count
                self._units.update({unit: count} if unit else {})
            elif is_censored(cell):
                self.censored.append(cell)
            elif not is_blank(cell):
                self.words[cell] += count

    def _set_aside_nines(self) -> None:
        """A 999 that recurs far from every other value is a code."""
        nines = [number for number in self.numbers if _NINES.fullmatch(f"{number:g}")]
        if len(rest := sorted(self.numbers.keys() - nines)) < 2:
            return
        for number in nines:
            is_far = max(number - rest[-1], rest[0] - number) > rest[-1] - rest[0] or number < 0 <= rest[0]
            if is_far and (self.numbers[number] > 2 or number < 0):
                del self.numbers[number]
                self._values = {cell: value for cell, value in self._values.items() if value != number}
                self.missing.append(f"{number:g}")
                self.remarks.append(f"{number:g} was taken to mean no value of {self._candidate.name}.")

    def endpoint(self, name: str) -> Endpoint:
        candidate = self._candidate
        fields: dict[str, Any] = {"name": name, "label": self._label(), "where": candidate.where}
        if candidate.sources != [name]:
            fields["source"] = candidate.sources if len(candidate.sources) > 1 else candidate.sources[0]
        if self.words:
            self.remarks.append(
                f"These cells of {name} are no numbers, and were not read: {listed(self.words)}."
            )
        fields["missing_codes"] = [*self.missing, *(cell for cell in self.words if len(cell) <= 500)]
        fields["codes"] = self._codes
        if self._codes and "None" in candidate.cells and self.of("None") is None:
            fields["missing_codes"].append("None")
        fields |= self._unit_fields()
        if sorted(self._answers().values() or self._codes.values()) == [0, 1] and set(self.numbers) <= {0, 1}:
            return Endpoint(type="binary", **fields)
        if not fields.get("unit_factors"):
            fields |= self._range(name) | {"step": self._step()}
            ends = (fields.get("min"), fields.get("max"))
            if None not in ends and (fields["step"] or 0) > fields["max"] - fields["min"]:
                fields["step"] = None
        return Endpoint(**fields)

    def _label(self) -> str | None:
        text = " ".join(html.unescape(re.sub(r"<[^<>]*>", " ", self._variable.label[:2000])).split())
        text = (split_header(text)[0] if header_unit(text) else text).rstrip(" :-")
        if not (0 < len(text) <= LONGEST_LABEL and text.isprintable() and text[0].isalnum()):
            text = ""
        levels = [level.lower() for level in self._candidate.where.values() if level]
        if levels:
            text = f"{text or self._candidate.sources[0].upper()} ({', '.join(levels)})"
        return " ".join(text.split())[:MAX_NAME_LENGTH] or None

    def _unit_fields(self) -> dict[str, Any]:
        """The commonest unit is the study's."""
        if not self._units:
            return {}
        ((kept, _),) = self._units.most_common(1)
        others = [unit for unit in self._units if unit_key(unit) != unit_key(kept)]
        factors = {unit: factor for unit in others if (factor := factor_between(unit, kept))}
        return {"unit": kept[:500], "unit_factors": factors}

    def _range(self, name: str) -> dict[str, float | None]:
        """Only ever as stated. The values seen can do no more than discredit a statement."""
        variable, answers, total = self._variable, self._answers().values(), self.numbers.total()
        low, high, source = variable.low, variable.high, variable.stated_by or "the file"
        in_label = _RANGE_IN_LABEL.search(f"{variable.label} {self._candidate.name}")
        if low is None and high is None:
            if len(answers) > 1 and sum(self.numbers[code] for code in set(answers)) >= ON_STEP * total:
                low, high = min(answers), max(answers)
            elif in_label:
                low, high, source = float(in_label[1]), float(in_label[2]), "its label"
            else:
                return {}
        floor, ceiling = -MAX_VALUE if low is None else low, MAX_VALUE if high is None else high
        beyond = sum(count for number, count in self.numbers.items() if not floor <= number <= ceiling)
        if not -MAX_VALUE <= floor < ceiling <= MAX_VALUE:
            return {}
        if beyond > (0 if variable.is_soft else max(2, BEYOND_RANGE * total)):
            self.remarks.append(
                f"The range of {name} in {source} was not taken as a limit: {beyond:,} of {total:,} values "
                "lie beyond it."
            )
            return {}
        self.range_from = source
        return {"min": low, "max": high}

    def _step(self) -> float | None:
        """As stated, or else the coarsest resolution that nearly all values keep to."""
        stated = [self._variable.step] if (self._variable.step or 0) >= 1e-4 else []
        for step in (*filter(None, stated), *STEPS):
            on = sum(n for value, n in self.numbers.items() if abs(value / step - round(value / step)) < 1e-6)
            if on >= ON_STEP * self.numbers.total():
                return step
        return None


def _is_no_answer(label: str) -> bool:
    return bool(_NO_ANSWER.fullmatch(fold(label)))
