route:
  receiver: desk
  group_by: [alertname, product]
  # A limit halt lasts two minutes, so the usual half minute of waiting is too long.
  group_wait: 2s
  group_interval: 30s
  repeat_interval: 4h
  routes:
    - matchers: [severity = critical]
      receiver: on-call

# Neither sends anything until it is given a pagerduty_configs, slack_configs or the like.
receivers:
  - name: on-call
  - name: desk

inhibit_rules:
  # Options stop whenever their futures do.
  - source_matchers: [alertname = PitwatchHalted, scope = futures]
    target_matchers: [alertname = PitwatchHalted, scope = options]
    equal: [product]
  - source_matchers: [alertname = PitwatchFixingNotFinal]
    target_matchers: [alertname = PitwatchFixingBelowTier1]
    equal: [product]
