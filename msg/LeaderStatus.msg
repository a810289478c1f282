# The heartbeat of a process that hosts leaders.

string host       # its name in the supervisor's `leader_hosts`
uint64 run        # differs for every start of the process
string[] cliques  # the paths of the cliques that it asks to lead
uint64 attempt    # the newest Brief.attempt that it has heard, or 0
uint64 advances   # rises while its leaders get on
bool computing    # whether it is inside one long computation
string waiting    # for people: whose message it lacks
string error      # why one of its leaders gave up this attempt, or empty
uint32 ignored    # messages dropped so far as old or repeated
uint32 malformed  # messages dropped so far as malformed
