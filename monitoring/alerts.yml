# Prometheus alert rules for Coincide nodes. Name this file under rule_files.
# A chain makes no blocks while nothing is submitted, so no rule watches the height alone.
groups:
  - name: coincide
    rules:
      - alert: CoincideNodeGone
        expr: max_over_time(coincide_healthy[1h]) unless coincide_healthy
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} no longer gives metrics."
      - alert: CoincideNodeNotCommitting
        expr: coincide_state{state=~"isolated|stalled|failed"} == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is {{ $labels.state }}. `coincide status` says why."
      - alert: CoincideNodeNotReady
        expr: coincide_state{state=~"syncing|halted"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is still {{ $labels.state }}."
      - alert: CoincideMemberUnreachable
        expr: coincide_unreachable_members > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $value }} members."
      - alert: CoincideNoMemberToSpare
        expr: coincide_unreachable_members > 0 and coincide_unreachable_members >= floor((coincide_members - 1) / 3)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Seen from {{ $labels.instance }}, the chain stops if one more member fails."
      - alert: CoincideDiskSlow
        expr: avg_over_time(coincide_disk_wait_seconds[5m]) > 0.5
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} is slow to sync."
      - alert: CoincideApplicationSlow
        expr: avg_over_time(coincide_application_wait_seconds[5m]) > 1
        labels: {severity: warning}
        annotations:
          summary: "The application of {{ $labels.instance }} takes seconds over a call."
      - alert: CoincideUplinkFull
        expr: avg_over_time(coincide_uplink_busy[15m]) > 0.9
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is given transactions faster than its link carries them."
      - alert: CoincideEquivocation
        expr: increase(coincide_equivocations_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} saw a member sign two values. GET /v1/evidence has the proof."
      - alert: CoincideStatusWarns
        expr: coincide_warnings > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has warnings. `coincide status` lists them."
