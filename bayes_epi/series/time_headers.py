"""What a header says about time. Words match whole, so `ecdc` is not `cdc` and `attended` is no end."""

import re
from collections.abc import Iterable

from bayes_epi.series.names import composed, fold, header_words

_SYSTEM = r"(?:iso|mmwr|cdc|epi(?:demiologic(?:al)?)?|melde|kalender|calendar|report(?:ing)?)"
_WEEK = r"(?:week|woche|hafta|settimana|semana|semaine|wk|kw|周|週|주)"

# These match the whole of a header, as `plain` gives it.
DATE = re.compile(
    "date|dates|tarih|datum|data|fecha|daterep|timestamp|datetime|ds|targetenddate|日期|日付|年月日|날짜|일자"
)
DAY = re.compile(r"(?:day|days|t|time|gun|tag|giorno|dia|jour|日|일)(?:number|no|index|\(days?\))?")
MONTH = re.compile("month|ay|monat|mese|mes|mois|月|월")
YEAR = re.compile(rf"{_SYSTEM}?(?:year|yr|jahr|yil|anno|ano|annee|年|년)")
WEEK = re.compile(
    rf"(?:{_SYSTEM}|year)*{_WEEK}(?:number|num|no|nr|ofyear|oftheyear|epi(?:dem|demiologica|demiologique)?)?"
)
BIWEEK = re.compile(r"(?:biweek|fortnight)(?:number|num|no|nr|ofyear)?")

_UNIT = r"(?:week|wk|date|day|time|period|month|wochen|zeitraum)"
_FIRST = re.compile(
    r"(?<!re)start|begin|commenc|baslangic|\b(?:ini|inicio|inicial|inizio|debut|anfang|wochenanfang|s ?date|w/c)\b"
    rf"|^(?:{_UNIT} ?)?(?:from|von)(?: ?{_UNIT})?$|\bweek ?of$|\bweek ?of (?!year|the year)|\bfirst day\b"
)
_LAST = re.compile(
    rf"\b(?:\w*{_UNIT}|target)?end(?:e|ed|ing|s)?(?:{_UNIT}|datum)?\b|\b(?:fim|fin|fine|bitis|e ?date|w/e)\b"
    rf"|^(?:{_UNIT} ?)?(?:to|until|through|bis)(?: ?{_UNIT})?$|\blast day\b"
)
_VERSION = re.compile(
    r"\b(?:as ?of|version|issued?|revision|vintage|snapshot|datenstand|updated?|published)\b"
)
_DELAY = re.compile(r"\b(?:delay|lag|verzug|meldeverzug)\b")
_REPORT = re.compile(
    r"\b(?:date ?)?report(?:ed|ing)?(?: ?date)?\b|\bnotif|\bmeld(?:e|ung)|\b(?:bildirim|declaration|signalement)"
    r"|报告|報告|公表|신고"
)
_ONSET = re.compile(r"onset|symptom|sintom|\bsin pri\b|erkrank|belirti|发病|発症|발병")
_OTHER_EVENT = re.compile(
    r"\b(?:died|deaths?|dod|occurrence|event|episode|infection|exposure|specimen|sampled?|collection|collected"
    r"|admission|admitted|refdatum|sterbedatum|deces|obito|defuncion|olum)\b"
)
# Columns of the CDC's FluView, whose weeks are MMWR's though it calls them only WEEK.
_FLUVIEW = re.compile(r"regiontype|ilitotal|%(?:un)?weightedili|totalspecimens")


def plain(header: str) -> str:
    """A header without case, accents, spaces or marks between its words."""
    return composed(re.sub("[-.]", "", fold(header)))


def names_time(header: str) -> bool:
    """Whether a header is a usual name for a date, or for a part of one."""
    name = plain(header)
    return any(pattern.fullmatch(name) for pattern in (DATE, DAY, WEEK, BIWEEK, MONTH, YEAR))


def names_version(header: str) -> bool:
    return _VERSION.search(header_words(header)) is not None


def names_delay(header: str) -> bool:
    return _DELAY.search(header_words(header)) is not None


def names_report(header: str) -> bool:
    """Whether a column of dates would hold the day on which each case became known."""
    return _REPORT.search(header_words(header)) is not None and not names_event(header)


def names_long_period(header: str) -> bool:
    return says_week(header) or re.search(r"year|jahr|month|monat", header_words(header)) is not None


def names_onset(header: str) -> bool:
    return _ONSET.search(header_words(header)) is not None


def names_event(header: str) -> bool:
    """Whether a column of dates would hold the day on which something happened to each case."""
    return names_onset(header) or _OTHER_EVENT.search(header_words(header)) is not None


def says_first(header: str) -> bool:
    return _FIRST.search(header_words(header)) is not None


def says_last(header: str) -> bool:
    return _LAST.search(header_words(header)) is not None


def says_week(header: str) -> bool:
    text = header_words(header)
    return (
        re.search(r"(?<!bi)week|woche|hafta|settimana|semana|semaine|\b(?:wk|kw|se)\b|[周週]|^주$", text)
        is not None
    )


def week_system(header: str) -> str | None:
    """The system of weeks that a header names."""
    found = re.search(
        rf"\b(?:year|yr)?(iso|mmwr|cdc)(?:epi|year|yr|{_WEEK}|number|num|no)*\b", header_words(header)
    )
    found = found or re.search(rf"\b{_WEEK}(iso|mmwr|cdc)\b", header_words(header))
    return None if not found else "iso" if found[1] == "iso" else "mmwr"


def week_system_of_file(headers: Iterable[str]) -> str | None:
    """The system of weeks that a table's other columns show."""
    systems = {
        "mmwr" if _FLUVIEW.fullmatch(plain(header)) else _system_of_time(header) for header in headers
    } - {None}
    return systems.pop() if len(systems) == 1 else None


def _system_of_time(header: str) -> str | None:
    """`iso_code` and `cdc_region` say nothing of weeks."""
    return week_system(header) if names_time(header) else None
