# Prometheus alerting rules for COAT. Add this file to `rule_files`. docs/monitoring.md explains each alert.
# Every replica reports the same alerts, so each rule takes the maximum over them.
groups:
  - name: coat
    rules:
      - alert: CoatDefaultShare
        expr: max by (product, market) (coat_alert{code="default_share"}) == 1
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "Quotes lack what the rules test in {{ $labels.market }} ({{ $labels.product }}). `coat monitor` says more."
      - alert: CoatConversion
        expr: max by (product, market) (coat_alert{code="conversion"}) == 1
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: "Conversion is outside what was expected in {{ $labels.market }} ({{ $labels.product }}). `coat monitor` says more."
      - alert: CoatBookingMix
        expr: max by (product, market) (coat_alert{code="booking_mix"}) == 1
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: "The mix of bookings has drifted in {{ $labels.market }} ({{ $labels.product }}). `coat monitor` says more."
      - alert: CoatNoOutcomes
        expr: max by (product, market) (coat_alert{code="no_outcomes"}) == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "Outcomes have stopped in {{ $labels.market }} ({{ $labels.product }}). `coat monitor` says more."
      - alert: CoatNoQuotes
        expr: max by (product, market) (coat_alert{code="no_quotes"}) == 1
        for: 15m
        labels: {severity: page}
        annotations:
          summary: "Quotes have stopped in {{ $labels.market }} ({{ $labels.product }}). `coat monitor` says more."
      - alert: CoatArmClosed
        expr: max by (product, market) (coat_alert{code="arm_closed"}) == 1
        labels: {severity: ticket}
        annotations:
          summary: "An experiment's arm lost too much in {{ $labels.market }} ({{ $labels.product }}), and was closed."
      - alert: CoatAmounts
        expr: max by (product, market) (coat_alert{code="amounts"}) == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "Reported amounts disagree with their quotes in {{ $labels.market }} ({{ $labels.product }}). `coat monitor` says more."
      - alert: CoatUnmatchedSales
        expr: max(coat_alert{code="unmatched_sales"}) == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "Sales are reported for quotes that the log lacks, so they are in no figure. `coat monitor` says more."
      - alert: CoatLossGuardFailing
        expr: max(coat_task_healthy{task="loss_guard"}) == 0
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "No worker can check experiments for losses, so a losing arm stays open."
      - alert: CoatAlertsStale
        expr: max(coat_totals_lag_seconds) > 300 or max(coat_task_healthy{task="alerts"}) == 0
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "The totals or the alerts are out of date. Check /readyz and the database."
