"""--help, with the flags in groups and the common ones first."""

import click

# A flag that is in none of them is shown last.
_GROUPS = {
    "Common": """
        output shape prefix min-swing value time key alert sink horizon labels serve state top json
        csv config help
    """,
    "Patterns": """
        minsup window tolerance keypoints bars ties missing latest max-length max-ranks
    """,
    "Forecasts and events": "emit every full model context period live paper",
    "Comparing with chance": "pool seed",
    "Choosing records": "exclude where key-from-file records id lateness max-keys idle",
    "Reading files and messages": """
        format na time-format timezone delimiter header-line decimal encoding sheet table member
        on-error rejects follow speed
    """,
    "Kafka": """
        group stop-at-end from-latest from-time accept-loss schema-registry kafka-option partitions
    """,
    "WebSocket and MQTT": "subscribe login login-ok ping ping-every client-id",
}


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            max(each.opts, key=len).removeprefix("--"): record
            for each in self.get_params(ctx)
            if isinstance(each, click.Option) and (record := each.get_help_record(ctx))
        }
        for title, names in [*_GROUPS.items(), ("Other", " ".join(records))]:
            if rows := [records.pop(name) for name in names.split() if name in records]:
                with formatter.section(title):
                    formatter.write_dl(rows)
