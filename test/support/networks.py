"""Computers on a switch, as network namespaces that have no names and no way out.

Each lives as long as a `cat` that reads from the test, so nothing is left behind even if the test is killed.
"""

import contextlib
import os
import subprocess

# Addresses set aside for benchmarks (RFC 2544). They exist only inside these namespaces.
SWITCH_ADDRESS = "198.18.0.254"
ENVIRONMENT = {
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
    "ROS_STATIC_PEERS": "",
    "ROS_DISCOVERY_SERVER": "",
    "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",  # shared memory would go round the switch
    "PATH": os.environ["PATH"] + ":/usr/sbin:/sbin",
}
NEEDS = "this test needs iproute2 and nftables, and root or user namespaces; `-m 'not namespaces'` leaves it out"


class Host:
    def __init__(self, stack, switch=None):
        self._stack, unprivileged = stack, os.geteuid() != 0
        user = ["--user", "--map-root-user"] if unprivileged and switch is None else []
        holder = [*(switch.enter if switch else []), "unshare", *user, "--net", "sh", "-c", "echo up; exec cat"]
        self._holder = stack.enter_context(subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        assert self._holder.stdout.readline() == b"up\n", NEEDS
        self.pid = self._holder.pid
        assert os.readlink(f"/proc/{self.pid}/ns/net") != os.readlink("/proc/self/ns/net")
        self.enter = ["nsenter", f"--target={self.pid}", "--net", *["--user", "--preserve-credentials"] * unprivileged]
        self.configure("ip link set lo up")

    def configure(self, *commands):
        done = self.run("sh", "-ec", "\n".join(commands))
        assert done.returncode == 0, f"{done.stderr}; {NEEDS}"
        return done.stdout

    def run(self, *command):
        return subprocess.run(
            [*self.enter, *command], env=os.environ | ENVIRONMENT, capture_output=True, text=True, timeout=120
        )

    def start(self, *command, **options):
        """A process that ends with the network, or with the test."""
        tied = ("setpriv", "--pdeathsig", "TERM")
        child = subprocess.Popen([*self.enter, *tied, *command], env=os.environ | ENVIRONMENT, **options)
        self._stack.enter_context(child)
        self._stack.callback(child.terminate)
        return child

    def lose(self, percent):
        """Drop this share of the frames that arrive, each fragment of a datagram by itself."""
        self.configure(f"nft add rule inet faults early iifname eth0 numgen random mod 100 '<' {percent} counter drop")

    def lost(self):
        return int(self.configure("nft list chain inet faults early").split("packets")[1].split()[0])

    def cut_off(self):
        """From all but the switch's own address, where a test may watch."""
        self.configure(
            f"nft add rule inet faults input iifname eth0 ip saddr != {SWITCH_ADDRESS} drop",
            f"nft add rule inet faults output oifname eth0 ip daddr != {SWITCH_ADDRESS} meta l4proto udp drop",
        )

    def rejoin(self):
        self.configure("nft flush chain inet faults input", "nft flush chain inet faults output")


@contextlib.contextmanager
def network(count):
    """The switch, and `count` hosts on it."""
    with contextlib.ExitStack() as stack:
        switch = Host(stack)
        switch.configure(
            "ip link add name switch type bridge mcast_snooping 0",
            f"ip address add {SWITCH_ADDRESS}/24 dev switch",
            "ip link set switch up",
        )
        hosts = [Host(stack, switch) for _ in range(count)]
        for number, host in enumerate(hosts, 1):
            switch.configure(
                f"ip link add name port{number} type veth peer name eth0 netns {host.pid}",
                f"ip link set port{number} master switch up",
            )
            host.configure(
                f"ip address add 198.18.0.{number}/24 dev eth0",
                "ip link set eth0 up",
                "nft add table inet faults",
                "nft add chain inet faults early '{type filter hook prerouting priority -450;}'",
                "nft add chain inet faults input '{type filter hook input priority 0;}'",
                "nft add chain inet faults output '{type filter hook output priority 0;}'",
            )
        yield switch, hosts
