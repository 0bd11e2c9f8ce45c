"""The faults. Each acts on a settled rig, and returns whether it struck where it aimed."""

import asyncio
import signal

from pitwatch.messages.topics import ALERTS, CHECKPOINTS, MARKET, TICKS
from pitwatch.processor.settings import GROUP
from tests.support.services import eventually
from tests.support.traffic import RTY_PARTITION

_TRANSACTION_COORDINATOR = 1


async def kill_at_random(rig):
    await rig.feed(rig.chance.randrange(300))
    await asyncio.sleep(rig.chance.random() * 0.05)
    await _replace(rig, rig.chance.choice(rig.workers))
    return True


async def kill_while_restoring(rig):
    await _replace(rig, rig.chance.choice(rig.workers))
    newcomer = rig.workers[-1]
    await eventually(lambda: newcomer.logs("assigned"), "an assignment")
    await asyncio.sleep(rig.chance.random() * 0.2)
    await _replace(rig, newcomer)
    return True


async def kill_in_fixing_window(rig):
    return await _kill_at(rig, "fixing window")


async def kill_in_halt_timer(rig):
    return await _kill_at(rig, "halt timer")


async def kill_in_commit(rig):
    if worker := await rig.freeze_inside_commit(rig.chance.choice([0, 1, 2])):
        await _replace(rig, worker)
    return worker is not None


async def kill_between_events_and_checkpoint(rig):
    """Without transactions: strike when events are out that the checkpoint does not yet cover."""
    if worker := await rig.freeze_ahead_of_checkpoint():
        await _replace(rig, worker)
    return worker is not None


async def join(rig):
    if len(rig.workers) == 3:
        await leave(rig)
    rig.start_worker()
    await rig.trickle(1.5)
    return True


async def leave(rig):
    await _at_least_two(rig)
    worker = rig.chance.choice(rig.workers)
    await rig.feed(rig.chance.randrange(300))
    assert await worker.stop() == 0, worker.stderr
    rig.workers.remove(worker)
    await rig.trickle(0.5)
    return True


async def freeze_past_session(rig):
    """It wakes in the middle of a transaction on a partition that another worker now has."""
    await _at_least_two(rig)
    partition = rig.chance.choice([0, 1, 2])
    if not (zombie := await rig.freeze_inside_commit(partition)):
        return False
    await rig.trickle(0.5)
    await rig.settled([worker for worker in rig.workers if worker is not zombie])
    await rig.trickle(0.5)
    before = len(zombie.logs("dropping uncommitted work"))
    zombie.process.send_signal(signal.SIGCONT)

    def refused():
        dropped = zombie.logs("dropping uncommitted work")[before:]
        return any(entry["partition"] == partition for entry in dropped)

    await eventually(refused, "the woken worker's commit to be refused")
    return True


async def restart_broker(rig):
    node = rig.chance.choice(rig.kafka.nodes)
    return await _lose(rig, node, node.shut_down)


async def lose_partition_leader(rig):
    topic = rig.chance.choice([TICKS, CHECKPOINTS, MARKET, ALERTS])

    async def leader(admin):
        (described,) = await admin.describe_topics([topic])
        return next(p["leader"] for p in described["partitions"] if p["partition"] == RTY_PARTITION)

    node = rig.kafka.nodes[await rig.ask(leader) - 1]
    return await _lose(rig, node, node.kill)


async def lose_transaction_coordinator(rig):
    name = f"{GROUP}.{RTY_PARTITION}"
    number = await rig.ask(lambda admin: admin.find_coordinator(name, _TRANSACTION_COORDINATOR))
    node = rig.kafka.nodes[number - 1]
    return await _lose(rig, node, node.kill)


async def _lose(rig, node, how):
    """The feed goes on throughout. In a cluster, so must the processors, with the node away."""
    feeding = asyncio.create_task(rig.trickle(2))
    await asyncio.sleep(0.2 + rig.chance.random() * 0.5)
    await asyncio.to_thread(how)
    if len(rig.kafka.nodes) > 1:
        await feeding
        await rig.feed_to(rig.position)
        await rig.caught_up()
    node.start()
    await asyncio.to_thread(node.wait_until_serving)
    await feeding
    await rig.fully_replicated()
    return True


async def _kill_at(rig, moment):
    marks = [at for at, name in rig.market.marks if name == moment and at >= rig.position]
    if not marks:
        return False
    await rig.feed_to(marks[0])
    await rig.caught_up()
    await _replace(rig, await eventually(lambda: rig.owner_of(RTY_PARTITION), "an owner"))
    return True


async def _replace(rig, worker):
    rig.kill(worker)
    rig.start_worker()
    await rig.trickle(0.5)


async def _at_least_two(rig):
    if len(rig.workers) < 2:
        rig.start_worker()
        await rig.settled()


_KILLS = (kill_at_random, kill_while_restoring, kill_in_fixing_window, kill_in_halt_timer)
WITH_TRANSACTIONS = (*_KILLS, kill_in_commit, join, leave, freeze_past_session)
WITHOUT_TRANSACTIONS = (*_KILLS, kill_between_events_and_checkpoint, join, leave)
ON_BROKERS = (restart_broker, lose_partition_leader, lose_transaction_coordinator)
