<?xml version="1.0" encoding="UTF-8"?>
<!-- An MSC server that takes over an emergency call, and keeps it until the PSAP hangs up.
     Needs: -key transfer_number N -key imei I -key gateway_ip IP -key gateway_port P
     Logs:  "audio PORT", the PSAP's -->
<scenario name="msc">
  <send retrans="500"><![CDATA[
    INVITE tel:[transfer_number] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:msc@[local_ip]>;tag=[pid]m[call_number]
    To: <tel:[transfer_number]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:msc@[local_ip]:[local_port]>;+sip.instance="<urn:gsma:imei:[imei]>"
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=msc 7 7 IN IP4 [gateway_ip]
    s=-
    c=IN IP4 [gateway_ip]
    t=0 0
    m=audio [gateway_port] RTP/AVP 8
    a=rtpmap:8 PCMA/8000
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="m=audio ([0-9]+)" search_in="body" check_it="true" assign_to="line,port"/>
      <log message="audio [$port]"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    [routes]
    From: <sip:msc@[local_ip]>;tag=[pid]m[call_number]
    To: <tel:[transfer_number]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>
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
  <Reference variables="line"/>
</scenario>
