# The workflow holds no secrets and publishes nothing, so GitHub's own actions are pinned by tag.
rules:
  unpinned-uses:
    config:
      policies:
        "actions/*": ref-pin
