"""Sinks that speak HTTP: plain webhooks, Slack, PagerDuty and Alertmanager."""
