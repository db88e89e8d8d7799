"""The one object through which a party or an auditor acts."""

from ._commands.amendments import Amendments
from ._commands.audits import Audits
from ._commands.contracts import Contracts
from ._commands.evidence import Evidence
from ._commands.exchanges import Exchanges
from ._commands.identity import Identity
from ._commands.plugins import Plugins
from ._commands.policies import Policies
from ._commands.traces import Traces


class Party(Identity, Contracts, Exchanges, Audits, Amendments, Traces, Evidence, Policies, Plugins):
    """A party at a broker, known by its `$POR_HOME`. Each method runs the `por` command that it names.

    An id may be cut to its first digits, and a contract may be given by its name.
    """
