<?xml version="1.0" encoding="UTF-8"?>
<!-- An application server that adds a Subject to one call, and does not Record-Route.
     Logs: "served", with P-Served-User -->
<scenario name="server-proxy">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="(sip|tel):[^ ]+"
            check_it="true" assign_to="uri"/>
      <ereg search_in="msg" regexp="Via: [[:print:]]*([[:space:]]+Via: [[:print:]]*)*"
            check_it="true" assign_to="vias"/>
      <ereg search_in="msg" regexp="sip:i-[^>]*"
            check_it="true" assign_to="back"/>
      <ereg search_in="hdr" header="P-Served-User:" regexp="[^ ].*" check_it="true" assign_to="served"/>
      <ereg search_in="body" regexp=".*[^[:space:]]" check_it="true" assign_to="sdp"/>
      <log message="served [$served]"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 100 Trying
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <send retrans="500"><![CDATA[
    INVITE [$uri] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    [$vias]
    Route: <[$back]>
    Max-Forwards: 60
    [last_Record-Route:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    [last_Contact:]
    [last_P-Asserted-Identity:]
    Subject: through SIPp
    Content-Type: application/sdp
    Content-Length: [len]

    [$sdp]
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="180"/>
  <send><![CDATA[
    SIP/2.0 180 Ringing
    [$vias]
    [last_Record-Route:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    [last_Contact:]
    Content-Length: 0

  ]]></send>
  <recv response="200">
    <action>
      <ereg search_in="body" regexp=".*[^[:space:]]" check_it="true" assign_to="sdp"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [$vias]
    [last_Record-Route:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    [last_Contact:]
    Content-Type: application/sdp
    Content-Length: [len]

    [$sdp]
  ]]></send>
</scenario>
