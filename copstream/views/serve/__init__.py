"""--serve: the dashboard, /metrics and /healthz."""
