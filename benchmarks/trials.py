"""Backtests of every model on the two real trials, through the running service."""

from app.contracts.models import MODEL_NAMES
from benchmarks.common import service, table
from tests.support.data import real

CUT_OFFS = [4, 6, 8]
OUTCOMES = [("ctn0027.csv", "dosed_days"), ("ctn0027.csv", "reported_opioid_days"), ("jobcorps.csv", "weeks_employed")]

if __name__ == "__main__":
    with service() as stack:
        for file, outcome in OUTCOMES:
            dataset = stack.api.upload(real(file).read_bytes())
            reply = stack.api.submit(
                dataset, kind="backtest", outcome=outcome, models=MODEL_NAMES, observed_periods=CUT_OFFS
            )
            stack.api.settled(reply.headers["Location"], seconds=1800)
            rows = {}
            for score in stack.api.result(reply.headers["Location"])["scores"]:
                if not score["error"]:
                    rows.setdefault(score["model"], []).append(f"{score['bias']:.3g} ({score['coverage']:.0%})")
            header = ["Model", *(f"T_E = {cut}" for cut in CUT_OFFS)]
            table(f"{file}, {outcome}: bias (coverage)", header, [[model, *cells] for model, cells in rows.items()])
