"""What people do with verdicts: alerts, query lists and the audit trail."""
