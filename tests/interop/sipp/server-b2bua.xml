<?xml version="1.0" encoding="UTF-8"?>
<!-- An application server that makes a second call for the one that it gets, until the caller's BYE.
     SIPp takes a Call-ID with a prefix and "///" for the same call; to the core it is another.
     Logs: "served", with P-Served-User -->
<scenario name="server-b2bua">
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
      <ereg search_in="hdr" header="Record-Route:" regexp="[^ ].*" check_it="true" assign_to="recorded"/>
      <ereg search_in="hdr" header="From:" regexp="[^ ].*" check_it="true" assign_to="from"/>
      <ereg search_in="hdr" header="To:" regexp="[^ ].*" check_it="true" assign_to="to"/>
      <ereg search_in="hdr" header="CSeq:" regexp="[^ ].*" check_it="true" assign_to="cseq"/>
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
    Route: <[$back]>
    Max-Forwards: 70
    From: <sip:b2bua@[local_ip]>;tag=[pid]b
    To: [$to]
    Call-ID: second///[call_id]
    CSeq: 101 INVITE
    Contact: <sip:[local_ip]:[local_port]>
    [last_P-Asserted-Identity:]
    Content-Type: application/sdp
    Content-Length: [len]

    [$sdp]
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="180"/>
  <send><![CDATA[
    SIP/2.0 180 Ringing
    [$vias]
    Record-Route: [$recorded]
    From: [$from]
    To: [$to];tag=[pid]a
    Call-ID: [call_id]
    CSeq: [$cseq]
    Contact: <sip:[local_ip]:[local_port]>
    Content-Length: 0

  ]]></send>
  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="To:" regexp="[^ ].*" check_it="true" assign_to="callee"/>
      <ereg search_in="body" regexp=".*[^[:space:]]" check_it="true" assign_to="sdp"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From: <sip:b2bua@[local_ip]>;tag=[pid]b
    To: [$callee]
    Call-ID: second///[call_id]
    CSeq: 101 ACK
    Content-Length: 0

  ]]></send>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [$vias]
    Record-Route: [$recorded]
    From: [$from]
    To: [$to];tag=[pid]a
    Call-ID: [call_id]
    CSeq: [$cseq]
    Contact: <sip:[local_ip]:[local_port]>
    Content-Type: application/sdp
    Content-Length: [len]

    [$sdp]
  ]]></send>
  <recv request="ACK"/>
  <recv request="BYE"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From: <sip:b2bua@[local_ip]>;tag=[pid]b
    To: [$callee]
    Call-ID: second///[call_id]
    CSeq: 102 BYE
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
