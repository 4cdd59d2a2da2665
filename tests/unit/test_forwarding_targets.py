from reprise_contracts.forwarding import objection

OWN = ("+447700900001", "alice")


def test_another_subscriber_or_a_peers_number_is_a_target():
    assert objection("bob", OWN, subscriber="bob", leaves=False) is None
    assert objection("+33123456789", OWN, subscriber="", leaves=True) is None


def test_a_users_own_name_never_is_however_it_was_dialled():
    found = objection("07700900001", OWN, subscriber="+447700900001", leaves=False)
    assert found.lasting and found.text.startswith("07700900001 is this same subscriber")


def test_one_that_leads_nowhere_may_yet_be_added():
    found = objection("3001", OWN, subscriber="", leaves=False)
    assert not found.lasting and found.text.startswith("3001 leads nowhere")
