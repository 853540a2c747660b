"""What the words of a table of claims mean: in a header, a title, or the label of a row."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace

from ..reading.place import key

CLAIM, ERROR, REMARK, IGNORED = "claim", "standard_error", "remark", "ignored"
STEADY = "steady-state"  # either of the two measures
# Other ways to state a parameter: L with h = L² for one variable, and the square of the shift.
STANDS_FOR = {"multiple": "threshold", "squared_shift": "shift"}
WORDED = ("measure", "covariance", "statistic")

_PARAMETERS = {
    "p": "p dim dimension dimensions variables nvar nvars numberofvariables noofvariables numberofcharacteristics",
    "lambda": "lambda λ lam lamda smoothing smoothingconstant",
    "threshold": "threshold h h4 ucl limit controllimit uppercontrollimit",
    "shift": "shift d distance mahalanobis sqrtδ sqrtdelta δ delta meanshift shiftinthemean shiftinmean "
    "shiftinmeanvector ncp noncentrality",
    "arl0": "arl0 incontrolarl icarl arlic arlincontrol targetarl nominalarl desiredarl targetarl0 nominalarl0 "
    "desiredarl0 incontrolarl0 incontrolaveragerunlength",
    "measure": "measure arltype",
    "head_start": "headstart",
    "covariance": "covariance",
    "change_point": "changepoint τ tau",
    "start_t2": "startt2 starttsquared",
    "start_angle": "startangle",
    "statistic": "statistic",
    "level": "level",
}
PARAMETERS = (*_PARAMETERS, *STANDS_FOR)
_SQUARE_IN_DOUBT = {"δ", "delta", "ncp", "noncentrality"}

Sense = tuple[str | None, dict[str, str]]  # what a column so named holds, and what else the name says

_MEDIAN = {"statistic": "quantile", "level": "0.5"}
_SENSES: dict[str, Sense] = {
    **{phrases: (name, {}) for name, phrases in _PARAMETERS.items()},
    "arl arls arl1 claimed claim averagerunlength averagerunlengths meanrunlength": (CLAIM, {"statistic": "mean"}),
    "sdrl sdrls sdrl1 sd std stdev stddev standarddeviation standarddeviations": (CLAIM, {"statistic": "sd"}),
    "mrl mrls mrl1 mdrl median": (CLAIM, _MEDIAN),
    "actualarl0 achievedarl0 attainedarl0": (CLAIM, {"shift": "0"}),
    "sdrl0": (CLAIM, {"statistic": "sd", "shift": "0"}),
    "mrl0": (CLAIM, _MEDIAN | {"shift": "0"}),
    "zsarl": (CLAIM, {"measure": "zero-state"}),
    "ssarl": (CLAIM, {"measure": STEADY}),
    "standarderror standarderrors se stderr stderror mcse serl": (ERROR, {}),
    "zerostate zero zs initialstate": (None, {"measure": "zero-state"}),
    "steadystate steady ss": (None, {"measure": STEADY}),
    "conditional cond css": (None, {"measure": "conditional"}),
    "cyclical cyclic cycl": (None, {"measure": "cyclical"}),
    "worstcase worst": (None, {"measure": "worst-case"}),
    "asymptotic asymptoticcovariance steadystatecovariance": (None, {"covariance": "asymptotic"}),
    "exactcovariance exactcov exactvariance timevarying timevaryingcovariance": (None, {"covariance": "exact"}),
    "incontrol ic": (None, {"shift": "0"}),
    "mcusum cusum mc1 mc2 hotelling shewhart": (None, {"chart": "other"}),
    "mewma ewma": (None, {"chart": "MEWMA"}),
    # Our own output's columns, which say how a value was computed.
    "method errorkind converged worstt2 worstangle nodes states replications seed warmup discarded reference "
    "difference z pvalue warmupbias verdict note printed": (REMARK, {}),
}
# These have other uses, so they count only where no surer name gives the same thing.
_FALLBACKS: dict[str, Sense] = {
    "r weight": ("lambda", {}),
    "l": ("multiple", {}),
    "cl criticalvalue crit cutoff": ("threshold", {}),
    "del mu μ": ("shift", {}),
    "hs": ("head_start", {}),
    "value mean": (CLAIM, {"statistic": "mean"}),
    "error": (ERROR, {}),
}
_METHODS = "markov chain mc montecarlo simulated simulation sim integral equation approximate approximation approx"
_FILLERS = "of the for at and with in size magnitude parameter constant value values run length lengths rl chart "
_FILLERS += "outofcontrol oc ooc published reported min minimum opt optimal σ sigma units"

_NUMBER = r"[-+−]?(?:\d+(?:[.,]\d+)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_ASSIGNMENT = re.compile(rf"([^=,;(\[]*?(?:[(\[][^=()\[\]]*[)\]])?)\s*[=:≈]\s*({_NUMBER})(?![\d/]|\.\d)")
_NAME_AND_NUMBER = re.compile(rf"(.+?)(?:[ _.]|(?=0\.)|(?<=^p))({_NUMBER})")
_ARL_AT = re.compile(rf"(?i)arl ?[(_ ] ?({_NUMBER}) ?\)?")
_QUANTILE = re.compile(
    r"(?<![^\W_])(?:(?P<letter>q|p|rl|quantile|percentile|perc|pct)[ _.(]*(?P<after>\d*[.,]?\d+)%?\)?"
    r"|(?P<before>\d*[.,]?\d+) ?(?:(?:%|st|nd|rd|th)[ _-]*(?:quantile|percentile|point)?|[ _-]*(?P<word>quantile|percentile)))"
    r"(?![^\W_])"
)
_LONGEST_PHRASE = 5  # words


@dataclass(frozen=True)
class Meaning:
    """A text's `role` as a column's name, the `facts` that it states, and what was not understood of it.

    `extras` are its assignments to unknown names, `bracket` says what stands in brackets after the numbers,
    and `doubt` is a reading that the user should check.
    """

    role: str | None = None
    facts: dict[str, str] = field(default_factory=dict)
    extras: dict[str, str] = field(default_factory=dict)
    unknown: tuple[str, ...] = ()
    bracket: str | None = None
    doubt: str | None = None

    @property
    def is_known(self) -> bool:
        return bool(self.role or self.facts)

    @property
    def assigned(self) -> list[str]:
        """The parameters to which it gives a number."""
        return [name for name in self.facts if name in PARAMETERS and name not in (*WORDED, "level")]


def _phrases(senses: dict[str, Sense]) -> dict[str, Sense]:
    return {phrase: sense for phrases, sense in senses.items() for phrase in phrases.split()}


_NAMES = _phrases(_SENSES)


def _normal(text: str) -> str:
    text = re.sub(r"²|(\^|\*\*)\{?2\}?", " squared ", text.replace("√", " sqrt "))
    text = re.sub(r"[$\\{}]", "", unicodedata.normalize("NFKC", text).casefold())
    return re.sub(r"\b(δ|delta|shift)(2|_?sq)\b", r"\1 squared", text)


def _merged(facts: Iterable[dict[str, str]]) -> tuple[dict[str, str], bool]:
    """Join facts, in which the mean and the unnamed steady state yield; leave out those that conflict."""
    values: dict[str, set[str]] = {}
    for name, value in (item for own in facts for item in own.items()):
        values.setdefault(name, set()).add(value)
    for options in (options for options in values.values() if len(options) > 1):
        options -= {"mean"} | ({STEADY} if "zero-state" not in options else set())
    merged = {name: next(iter(options)) for name, options in values.items() if len(options) == 1}
    return merged, len(merged) < len(values)


class Vocabulary:
    """Reads the texts of one table. What an ambiguous word means depends on the others, and on what is `given`."""

    def __init__(self, texts: Collection[str] = (), given: Collection[str] = (), ignored: Collection[str] = ()) -> None:
        self._senses = dict.fromkeys(f"{_METHODS} {_FILLERS}".split(), (None, {})) | _NAMES
        self._ignored, self._known = set(map(key, ignored)), dict[str, Meaning]()
        self._taken, self._arl_at_shifts = {*PARAMETERS, CLAIM}, False
        surely = [self.meaning(text) for text in texts]
        self._known = {}
        taken = {*given, *(item.role for item in surely), *(name for item in surely for name in item.assigned)}
        if not any(item.role == CLAIM and item.facts.get("statistic") == "mean" for item in surely):
            taken.discard(CLAIM)
        self._taken = {STANDS_FOR.get(name, name) for name in taken if name}
        for phrase, sense in _phrases(_FALLBACKS).items():
            if STANDS_FOR.get(sense[0] or "", sense[0]) not in self._taken:
                self._senses[phrase] = sense
        words = {word for text in texts for word in re.findall(r"[^\W_]+", _normal(text))}
        # Beside "simulated", "exact" is a method.
        is_covariance = "asymptotic" in words or not words & set(_METHODS.split())
        self._senses["exact"] = (None, {"covariance": "exact"} if is_covariance else {})
        places = {found[1] for text in texts if (found := _ARL_AT.fullmatch(text))}
        self._arl_at_shifts = "shift" not in self._taken and bool(places - {"0", "1"})

    def follow_lowry(self) -> None:
        """Read r as the smoothing constant and λ as the shift, as Lowry et al. (1992) write them."""
        self._senses |= {"r": ("lambda", {}), "λ": ("shift", {}), "lambda": ("shift", {})}
        self._known = {}

    def _words(self, text: str) -> Iterator[tuple[str, Sense | None]]:
        """Yield the longest known phrases, and the words between them."""
        words = re.findall(r"[^\W_]+|%", text)
        while words:
            for length in range(min(len(words), _LONGEST_PHRASE), 0, -1):
                if (sense := self._senses.get(phrase := "".join(words[:length]))) or length == 1:
                    yield phrase, sense
                    words = words[length:]
                    break

    def _quantile(self, text: str) -> tuple[str, Meaning | None]:
        """Take a quantile's name out of a text."""
        if not (found := _QUANTILE.search(text)) or (found["letter"] == "p" and "p" not in self._taken):
            return text, None
        digits = (found["after"] or found["before"]).replace(",", ".")
        level, doubt = float(digits), None
        if found["letter"] == "q" and digits in ("1", "2", "3"):
            level, doubt = level / 4, "a quartile"
        elif level >= 1 or re.search("%|perc", found[0]):
            level /= 100
        facts = {"statistic": "quantile", "level": f"{level:.12g}"}
        return (text.replace(found[0], " "), Meaning(CLAIM, facts, doubt=doubt)) if 0 < level < 1 else (text, None)

    def _part(self, text: str) -> Meaning:
        """Read words that no bracket divides."""
        text, quantile = self._quantile(text)
        found = list(self._words(text))
        senses = {phrase: sense for phrase, sense in found if sense}
        unknown = [phrase for phrase, sense in found if not sense]
        if quantile:
            senses = {"": (CLAIM, quantile.facts)} | senses
        roles = {phrase: role for phrase, (role, _) in senses.items() if role and (role != REMARK or len(found) == 1)}
        role = ERROR if ERROR in roles.values() else next(iter(roles.values()), None)
        # A symbol may follow its name, as in "noncentrality λ"; "ARL0 limit" is neither of its words.
        unknown += [p for p, other in roles.items() if other != role and len(p) > 1 and (role, other) != (ERROR, CLAIM)]
        unknown += [phrase for phrase, sense in senses.items() if sense[0] == REMARK and role != REMARK]
        facts, conflict = _merged(own for _, own in senses.values())
        doubt = quantile and quantile.doubt
        if role == "shift" and "squared" in unknown:
            role, unknown = "squared_shift", [word for word in unknown if word != "squared"]
        elif role == "shift" and roles.keys() - {"λ", "lambda"} <= _SQUARE_IN_DOUBT and roles.keys() & _SQUARE_IN_DOUBT:
            doubt = "the Mahalanobis distance, not its square (--rename NAME=shift^2 says otherwise)"
        elif senses.keys() & {"sd", "std", "stdev", "stddev"} and len(found) == 1:
            doubt = "the standard deviation of the run length"
        elif "exact" in senses and "covariance" in facts and role == CLAIM:
            doubt = "exact covariance"
        return Meaning(role, facts, unknown=(*unknown, *[text.strip()] * conflict), doubt=doubt)

    def _name(self, text: str) -> Meaning:
        """Read a name, such as "ARL (conditional)", that assigns nothing."""
        if (joined := re.sub(r"[\W_]", "", text)) in self._senses and "%" not in text:
            return self._part(joined)
        if (quantile := self._quantile(text))[1] and not quantile[0].strip():
            return quantile[1]
        main, *asides = (self._part(part) for part in re.split(r"[(\[±]", text, maxsplit=1))
        if not asides:
            return main
        [aside] = asides
        if aside.role == ERROR or (aside.facts.get("statistic", "mean") != "mean" and aside.role == CLAIM):
            if main.role == CLAIM or (not main.role and main.facts):
                kind = {"sd": "sdrl", "quantile": "mrl"}.get(aside.facts.get("statistic", ""), "se")
                if aside.role == ERROR or aside.facts.get("level", "0.5") == "0.5":
                    return replace(main, bracket=kind, unknown=main.unknown + aside.unknown)
        role, doubt = (main.role, main.doubt) if main.role else (aside.role, aside.doubt)
        unknown = (main.unknown if main.role or not aside.role else ()) + aside.unknown
        if role == "shift" and (aside.role == "squared_shift" or "squared" in aside.unknown):
            role, doubt, unknown = "squared_shift", None, tuple(word for word in unknown if word != "squared")
        elif main.role == aside.role == "shift" and not aside.doubt:
            doubt = None
        elif role == CLAIM:
            doubt = doubt or ("exact covariance" if re.search(r"\(exact\)", text) and aside.facts else None)
        facts, conflict = _merged([main.facts, aside.facts])
        if main.unknown and main.role not in (None, CLAIM):
            role = None
        return Meaning(role, facts, unknown=unknown + (text,) * conflict, doubt=doubt)

    def _assignment(self, name: str, value: str) -> tuple[str, Meaning]:
        """Read `name = value`, and return the words before the name too."""
        words = name.split()
        for at in range(max(len(words) - _LONGEST_PHRASE, 0), len(words)):
            named = self._name(" ".join(words[at:]))
            if named.role in PARAMETERS and named.role not in WORDED and not named.unknown:
                if key(" ".join(words[at:])) in self._ignored:
                    break
                return " ".join(words[:at]), Meaning(facts=named.facts | {named.role: value}, doubt=named.doubt)
        return " ".join(words[:-1]), Meaning(extras={words[-1]: value} if words else {})

    def _unassigned(self, text: str) -> Meaning | None:
        """Read "shift_0.5", "p2" or "ARL(0.5)" as an assignment, where no column gives the same."""
        if self._arl_at_shifts and (found := _ARL_AT.fullmatch(text)):
            return Meaning(CLAIM, {"statistic": "mean", "shift": found[1]})
        if re.sub(r"[\W_]", "", text) in self._senses or not (found := _NAME_AND_NUMBER.fullmatch(text)):
            return None
        rest, assigned = self._assignment(found[1].replace("_", " "), found[2])
        named = self._name(rest)
        if assigned.assigned and not self._taken & {*assigned.assigned, *[CLAIM] * (not named.role)}:
            return replace(named, facts=named.facts | assigned.facts, doubt=assigned.doubt)
        return None

    def meaning(self, text: str) -> Meaning:
        """Return what a cell or a title says."""
        if text not in self._known:
            self._known[text] = Meaning(IGNORED) if key(text) in self._ignored else self._meaning(_normal(text))
        return self._known[text]

    def _meaning(self, text: str) -> Meaning:
        if unassigned := self._unassigned(text):
            return unassigned
        assignments: list[Meaning] = []

        def taken_out(found: re.Match[str]) -> str:
            rest, assignment = self._assignment(found[1], found[2])
            assignments.append(assignment)
            return f"{rest} "

        rest = re.sub(r"\b(measure|covariance|statistic)\s*[=:]", "", _ASSIGNMENT.sub(taken_out, text))
        named = self._name(rest)
        if named.unknown and named.role not in (None, CLAIM) and not re.search(r"[(\[]", rest):
            named = replace(named, role=None)  # "measurement error" is no standard error
        facts, conflict = _merged([named.facts, *(item.facts for item in assignments)])
        return replace(
            named,
            facts=facts,
            extras={name: value for item in assignments for name, value in item.extras.items()},
            unknown=named.unknown + (text,) * conflict,
            doubt=next((item.doubt for item in (named, *assignments) if item.doubt), None),
        )

    def caption(self, text: str) -> Meaning:
        """Return what a title, a band across the table or a note says of the claims."""
        meaning, plain = self.meaning(text), _normal(text)
        senses = dict(self._words(_ASSIGNMENT.sub(" ", plain)))
        if not meaning.unknown:
            return meaning
        # In prose, only words that can have no other sense count.
        loose = {"statistic", "level", "chart"}
        loose |= {"covariance"} if "cov" not in plain else set()
        loose |= {"measure"} if not re.search(r"state|conditional|cyclical|worst.case", plain) else set()
        loose |= {"shift"} if senses.keys() & {"incontrol", "ic", "mrl0", "sdrl0"} else set()
        bracket = meaning.bracket
        claims = [sense[1] for sense in senses.values() if sense and sense[0] == CLAIM]
        if re.search("parenthes|bracket", plain):
            has_error = any(sense and sense[0] == ERROR for sense in senses.values())
            bracket = "se" if has_error else "sdrl" if {"statistic": "sd"} in claims else None
        facts = {name: value for name, value in meaning.facts.items() if name not in loose}
        if len(claims) == 1 and not bracket:
            facts |= {name: value for name, value in claims[0].items() if name in ("statistic", "level")}
        return replace(meaning, facts=facts, bracket=bracket)


def is_name(text: str) -> bool:
    """Say whether a text is one of the usual names."""
    return _normal(text) in _NAMES
