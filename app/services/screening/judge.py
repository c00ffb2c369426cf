"""From a case and a model to a verdict. Nothing here reads or writes, so a stored case reproduces exactly."""

from dataclasses import asdict

from app.definition import MAX_PAPER_ENDPOINTS, Endpoint, StudyDefinition
from app.services.screening import wording
from app.services.screening.judgement import BASELINE, Case, EndpointVerdict, HintView, Judgement
from app.services.studies.series import Values, as_rows, served_scales
from app.stats.entry_errors.relations import declared_relations
from app.stats.entry_errors.slips import possible_slips
from app.stats.model.fitted import Model
from app.stats.prediction.forecast import forecast
from app.stats.screening.visit import screen, screen_baseline
from app.stats.types import Hint, Interval, Screening, Unscreenable

RULE_BROKEN = 0.99  # the chance of an error where a time or a declared total is ruled out


def wrong_total(definition: StudyDefinition, values: Values) -> Endpoint | None:
    """An endpoint that is not the sum which the study says it is."""
    if not any(endpoint.sum_of and endpoint.name in values for endpoint in definition.endpoints):
        return None
    scales = definition.fit_spec().scales
    row = as_rows([values], scales)[0]
    return next(
        (definition.endpoints[r.total] for r in declared_relations(scales) if r.gap(row, scales)), None
    )


class Judge:
    def __init__(
        self, definition: StudyDefinition, model: Model | None, model_version: int | None, case: Case
    ) -> None:
        self._definition, self._case = definition, case
        self._model, self._model_version = model, model_version
        self._scales = served_scales(definition, model) if model else []
        self._names = [scale.name for scale in self._scales]
        self._where = wording.visit_title(case.visit, case.time, definition.time_unit)

    def judge(self) -> Judgement:
        """The verdict given the baseline and the earlier visits."""
        values = self._case.values
        beyond = self._definition.out_of_range(values)
        if self._case.missed_window and all(e.name in self._case.confirmed for e in beyond):
            return self._mistimed()
        result = self._screen({e.name for e in beyond})
        if not beyond:
            return self._with_totals(
                self._unscreened(result) if isinstance(result, str) else self.describe(result)
            )
        suspects = self._unconfirmed([endpoint.name for endpoint in beyond])
        if suspects[0] in self._case.confirmed and not isinstance(result, str):
            # A confirmed value must not hide what is wrong with the rest.
            rest = self.describe(result)
            if not set(rest.suspects) <= set(self._case.confirmed):
                return rest
        endpoints = self._endpoints(None if isinstance(result, str) else result)
        intervals = self._intervals()
        for name in (endpoint.name for endpoint in beyond):
            interval = asdict(intervals[name]) if name in intervals else {}
            endpoints[name] = EndpointVerdict(value=values[name], tail_probability=0.0, **interval)
        return self._judgement(
            verdict="out",
            reason="out_of_range",
            tail_probability=0.0,
            error_probability=1.0,
            message=wording.out_of_range(
                [e for e in beyond if e.name in suspects], values, self._where, self._case.repeats
            ),
            endpoints=endpoints,
            suspects=suspects,
            hints=self._mending_slip(intervals, {endpoint.name for endpoint in beyond}),
        )

    def describe(self, screening: Screening) -> Judgement:
        is_out = screening.tail_probability < 1 - self._case.level
        culprits = [self._names[index] for index in screening.culprits or screening.endpoints]
        suspects = self._unconfirmed(culprits) if is_out else []
        return self._judgement(
            verdict="out" if is_out else "in",
            reason=screening.reason if is_out else None,
            tail_probability=screening.tail_probability,
            error_probability=screening.error_probability,
            message=self._query(screening, suspects) if is_out else wording.ordinary(self._where),
            endpoints=self._endpoints(screening),
            suspects=suspects,
            hints=[self._hint(hint) for hint in screening.hints],
        )

    def _mistimed(self) -> Judgement:
        """Its values are not judged, since what to expect depends on the time."""
        return self._judgement(
            verdict="out",
            reason="implausible_time",
            tail_probability=0.0,
            error_probability=RULE_BROKEN,
            message=wording.mistimed(self._where, self._case.time, self._definition.time_unit),
            endpoints=self._endpoints(None),
        )

    def _with_totals(self, judgement: Judgement) -> Judgement:
        """A total that the study declares is checked with or without a model."""
        total = wrong_total(self._definition, self._case.values)
        if total is None or judgement.reason == "inconsistent_total":
            return judgement
        found = {
            "verdict": "out",
            "reason": "inconsistent_total",
            "tail_probability": 0.0,
            "error_probability": max(RULE_BROKEN, judgement.error_probability or 0),
            "suspects": [total.name],
            "message": wording.inconsistent_total(
                [total], self._case.values, self._where, self._case.repeats
            ),
        }
        return judgement.model_copy(update=found)

    def _unconfirmed(self, suspects: list[str]) -> list[str]:
        """A query leaves out the values that were confirmed, unless nothing else is suspect."""
        return [name for name in suspects if name not in self._case.confirmed] or suspects

    def _screen(self, left_out: set[str]) -> Screening | str:
        """The screening, or the reason why there is none."""
        case, model = self._case, self._model
        if model is None:
            return (
                "baseline"
                if case.time <= 0
                else "no_model"
                if self._model_version is None
                else "model_unavailable"
            )
        values = as_rows([{n: v for n, v in case.values.items() if n not in left_out}], self._scales)[0]
        if case.time <= 0:
            return screen_baseline(model, values, case.level) or "baseline"
        try:
            return screen(
                model,
                case.series.course(self._scales),
                case.time,
                values,
                case.level,
                self._definition.region,
            )
        except Unscreenable as error:
            is_new = error.reason == "no_values" and case.values.keys() - left_out  # to the model
            return "endpoint_not_modelled" if is_new else error.reason

    def _intervals(self) -> dict[str, Interval]:
        case, model = self._case, self._model
        if model is None or case.time <= 0:
            return {}
        try:
            (step,) = forecast(
                model, case.series.course(self._scales), [case.time], case.level, algorithm=None
            )
        except Unscreenable:
            return {}
        return {self._names[index]: interval for index, interval in step.endpoints.items()}

    def _mending_slip(self, intervals: dict[str, Interval], beyond: set[str]) -> list[HintView]:
        """The commonest slip whose undoing brings a value from out of range into its interval."""
        scales = [s for s in self._scales if s.name in intervals and s.name in self._case.values]
        if len(scales) > MAX_PAPER_ENDPOINTS:  # among so many, some swap would always fit
            scales = [s for s in scales if s.name in beyond]
        any_unit = not (self._model and self._model.design.process)
        slips = possible_slips(scales, [self._case.values[scale.name] for scale in scales], any_unit)
        for slip in sorted(slips, key=lambda slip: -slip.share):
            mended = {scales[k].name: slip.values[k] for k in (slip.index, slip.other) if k is not None}
            if beyond & mended.keys() and all(
                intervals[n].low <= v <= intervals[n].high for n, v in mended.items()
            ):
                name, other = [*mended, None][:2]
                return [
                    HintView(
                        kind=slip.kind, endpoint=name, suggested=slip.values[slip.index], other_endpoint=other
                    )
                ]
        return []

    def _unscreened(self, reason: str) -> Judgement:
        message = wording.unscreened(reason)
        return self._judgement(
            verdict="unscreened", reason=reason, message=message, endpoints=self._endpoints(None)
        )

    def _judgement(self, **fields: object) -> Judgement:
        case = self._case
        context = {
            "level": case.level,
            "stricter_level": case.stricter_level,
            "model_version": self._model_version,
        }
        return Judgement.model_validate(fields | context)

    def _endpoints(self, screening: Screening | None) -> dict[str, EndpointVerdict]:
        checks = (
            {self._names[i]: vars(check) for i, check in screening.endpoints.items()} if screening else {}
        )
        return {
            name: EndpointVerdict(value=value, **checks.get(name, {}))
            for name, value in self._case.values.items()
        }

    def _query(self, screening: Screening, suspects: list[str]) -> str:
        endpoints, case = self._definition.by_name, self._case
        named = [endpoints[name] for name in suspects]
        if screening.reason == "inconsistent_total":
            total = endpoints[self._names[screening.culprits[0]]]
            parts = [each for each in named if each is not total]
            return wording.inconsistent_total([total, *parts], case.values, self._where, case.repeats)
        if screening.contradiction and (other := self._other_visit(screening.contradiction.visit, named)):
            own = wording.Quoted(case.time, self._where, case.values, case.repeats)
            return wording.contradiction(named, own, other)
        others = [self._names[index] for index in screening.endpoints if self._names[index] not in suspects]
        compared_with = {None: "the earlier visits", BASELINE: "the later visits"}
        return wording.unusual(
            named,
            [endpoints[name] for name in others],
            self._case.values,
            self._where,
            compared_with="the other subjects"
            if screening.reason == "implausible_baseline"
            else compared_with.get(case.position, "the subject's other visits"),
            disagree=screening.disagree,
            repeats=self._case.repeats,
        )

    def _other_visit(self, index: int | None, suspects: list[Endpoint]) -> wording.Quoted | None:
        series, definition = self._case.series, self._definition
        time, values = (
            (0.0, series.baseline) if index is None else (series.times[index], series.values[index])
        )
        name = series.names[0 if index is None else index + 1] if series.names else None
        if not any(endpoint.name in values for endpoint in suspects):
            return None
        averaged = {e.name for e in suspects if (e.repeats or definition.repeats) in ("mean", "median")}
        return wording.Quoted(
            time, wording.visit_title(name, time, definition.time_unit), values, None, averaged
        )

    def _hint(self, hint: Hint) -> HintView:
        endpoint, other = (
            None if i is None else self._names[i] for i in (hint.endpoint, hint.other_endpoint)
        )
        return HintView(
            kind=hint.kind, endpoint=endpoint, suggested=hint.suggested, other_endpoint=other, time=hint.time
        )
