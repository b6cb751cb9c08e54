"""The harness's commands: a campaign with its report, a replay, and timing."""
