"""The words that exports put in their headers, and the phrases that report on them."""

import re
import unicodedata
from collections.abc import Iterable


def fold(text: str) -> str:
    """The letters and digits of a name, in lower case and without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text.casefold())))


def _words(text: str) -> frozenset[str]:
    return frozenset(map(fold, text.split()))


DATE = _words(
    "date dates datetime time timestamp day week month quarter year datum data fecha dato tarih "
    "päivämäärä дата 日付 日期 날짜 tag monat jahr zeit mois année tradedate observationdate "
    "timeperiod unix opentime datadate caldt dlycaldt mthcaldt yyyymm yyyymmdd pricedate asofdate"
)
COUNTER = _words("period periode période scenario obs observation row nr id")
ROWS = DATE | COUNTER
TICKER = _words("ticker symbol code isin permno tic gvkey cusip sedol ric secid tscode")
ASSET = _words("asset name stock security instrument")
PATH = _words(
    "path trial sim simulation scenario scen run iteration replication draw pfad szenario"
)
STEP = DATE | _words("step timestep t period periode stage horizon schritt")
PARENT = _words("parent parentid parentnode predecessor ancestor")
PROBABILITY = _words("probability probabilities prob weight weights likelihood wahrscheinlichkeit")
NO_ASSET = PATH | STEP | PROBABILITY | _words("flag state regime seed version count")
CASH = r"cash|riskfree|riskless|^rf|bill|deposit|money|bond"
# In order of preference: with dividends first.
RETURN = (
    *("ret", "dlyret", "mthret", "totalreturn", "totret", "trt1m", "return", "returns"),
    *("dailyreturn", "weeklyreturn", "monthlyreturn", "rendite", "retx", "dlyretx", "mthretx"),
)
OTHER_RETURN = re.compile(
    r"(adj(usted)?|tot(al)?|simple|stock|daily|weekly|monthly|[dwm])*ret(urns?)?(adj|1[dwm])?"
)
ADJUSTED = _words("adjclose adjustedclose adjusted closeadj closeadjusted adjprice adjustedprice")
CLOSE = _words(
    "close closelast closing closeprice closingprice pxlast schluss schlusskurs zamknięcie clôture "
    "fermeture cierre chiusura fechamento slot slotkoers kapanış stängningskurs закрытие 終値 收盘 "
    "收盘价 종가 tradeclose"
)
# These mean the close only in a file that has no other word for it.
PRICE = _words(
    "price last lastprice nav kurs zuletzt letzter dernier último ostatnio şimdi цена precio prix"
)
VOLUME = _words("volume volumen wolumen volumi hacim объём 出来高 成交量")
OTHER_FIELDS = VOLUME | _words(
    "open high low vol change prc dlyprc mthprc shrout dividends stocksplits capitalgains turnover "
    "openprice highprice lowprice adjopen adjhigh adjlow adjvolume pxopen pxhigh pxlow pxvolume "
    "erster eröffnung hoch tief otwarcie najwyższy najniższy ouverture plushaut plusbas apertura "
    "abertura máximo mínimo máxima mínima massimo minimo açılış откр открытие 始値 高値 安値 开盘"
)
FIELDS = ADJUSTED | CLOSE | PRICE | OTHER_FIELDS | frozenset(RETURN)
# A lone column with such a name says nothing of its asset.
GENERIC = FIELDS | _words("value values wert")

SUMMARY = re.compile(
    r"\W*((grand |sub-?)?totals?|sum|summe|gesamt|mean|average|avg|median|std|stdev|min|max|count)"
    r"\b",
    re.IGNORECASE,
)


def count(number: int, noun: str) -> str:
    """``1 row``, ``2 rows``."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def some(names: Iterable[object], most: int = 3) -> str:
    """The first few names, and how many more there are."""
    listed = [str(name) for name in names]
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def quote(cell: str) -> str:
    """A cell as it appears in a message."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")
