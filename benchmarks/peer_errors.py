"""The peers' errors on each case. They are slow to work out, so a file can keep them."""

import hashlib
import json
import sys

import numpy as np
from peers import PEERS
from streamfill.connectors.cli import contest
from trees import trees


def peer_errors(table, pattern, seen, path=None):
    """By peer and task. The file at `path` supplies those that it has, and gains the others."""
    kept = json.loads(path.read_text()) if path and path.exists() else {}
    # Other values, gaps or periods under the same name are another case.
    contents = np.nan_to_num([seen, table.found.readings], nan=np.inf).tobytes()
    case = f"{table.name}={table.period} {pattern} {hashlib.sha256(contents).hexdigest()[:12]}"
    errors = kept.setdefault(case, {})
    for name, peer in (PEERS | {"trees": trees}).items():
        if name not in errors:
            errors[name] = _errors(name, peer, table, seen)
            if path:
                path.write_text(json.dumps(kept, indent=1))
    return errors


def _errors(name, peer, table, seen):
    centre, scale = np.nanmean(seen, axis=0), np.nanstd(seen, axis=0)
    try:
        answers = peer((seen - centre) / scale, table.period)
    except (ValueError, np.linalg.LinAlgError) as error:
        print(f"{name} failed: {error}", file=sys.stderr)
        return {}
    restored = {task: (answer * scale + centre)[:, None] for task, answer in answers.items()}
    scores = contest.scores(name, "", restored, table.names, table.found, seen)
    return {score.task: score.error for score in scores}
