"""The faults, by the names that `--nemesis` takes."""

from jepsen.harness.schedule import Nemesis

from . import connections, disks, links, operators, processes

NEMESES = {nemesis.name: nemesis for nemesis in (
    Nemesis("partition", "any of the next four", links.partition),
    Nemesis("majority", "a majority and a minority cannot talk", links.majority),
    Nemesis("isolate", "the leader can talk to nobody", links.isolate),
    Nemesis("bridge", "two halves can talk only to one node between them", links.bridge),
    Nemesis("one-way", "a node cannot send, or cannot receive", links.one_way),
    Nemesis("loss", "every link loses 5 to 40% of its packets", links.loss),
    Nemesis("hang-up", "the clients' connections break, again and again", connections.hang_up),
    Nemesis("kill", "SIGKILL for one node, several or all", processes.kill),
    Nemesis("pause", "SIGSTOP for one node, several or all", processes.pause),
    Nemesis("stale-leader", "the leader is paused, and wakes cut off", processes.stale_leader),
    Nemesis("mid-commit", "the leader dies with writes shipped and not answered",
            processes.mid_commit),
    Nemesis("clock", "wall clocks jump, by up to ten years either way", processes.clock),
    Nemesis("power", "nodes die, and lose what they had not synced", disks.power),
    Nemesis("slow-disk", "syncs take 20 to 700 ms", disks.slow),
    Nemesis("hung-disk", "a node's syncs do not return", disks.hung,
            flags=("--disk-stall-timeout", "1s")),
    Nemesis("failing-disk", "a sync fails and drops its pages, or writes fail", disks.failing),
    Nemesis("full-disk", "files cannot grow, or cannot be written at all", disks.full),
    Nemesis("stuck-disks", "a minority's disks are full or hung, for 10 s", disks.stuck,
            needs_health=True, flags=("--disk-stall-timeout", "1s"), seconds=10),
    Nemesis("damage", "a file has a bit flipped, is cut short or is removed", disks.damage,
            needs_health=True),
    Nemesis("wipe", "a node's directory is emptied", disks.wipe, needs_health=True),
    Nemesis("vacuum", "a second of history is kept, and at times none", operators.vacuum,
            flags=("--vacuum-interval", "100ms", "--vacuum-retention-window", "1s")),
    Nemesis("checkpoint", "checkpoints follow each other, and the WAL is short",
            operators.checkpoint, flags=("--checkpoint-wal-bytes", "128KiB")),
    Nemesis("membership", "a node is removed, and added again empty", operators.membership,
            needs_health=True),
    Nemesis("transfer", "leadership is handed on, several times", operators.transfer),
)}
