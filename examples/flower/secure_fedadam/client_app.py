"""An ordinary ClientApp, but for the lines that name paillierd."""

import paillierd.flower
from flwr.app import Context, Message
from flwr.clientapp import ClientApp

from . import task

# For at most five nodes in a round, each with at most 450 examples.
LAYOUTS = paillierd.flower.derive_layouts(task.initial_model(), 5, precision=1e-11)
app = ClientApp(mods=[paillierd.flower.ContributionMod(LAYOUTS, max_weight=450)])


@app.train()
def train(message: Message, context: Context) -> Message:
    arrays, share = message.content.array_records["arrays"], int(context.node_config["share"])
    return Message(task.local_round(arrays, share), reply_to=message)
