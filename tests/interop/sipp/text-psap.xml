<?xml version="1.0" encoding="UTF-8"?>
<!-- A PSAP that takes a text dialog. It fails the first SMS once, answers with an SMS that it sends
     twice ("Stay there" and an emoji, in UCS-2) and with plain text, takes a location, and hangs up. -->
<scenario name="text-psap">
  <recv request="INVITE" rrs="true">
    <action>
      <ereg regexp="^INVITE urn:service:sos " search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="Priority: emergency-sms" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="urn:gsma:imei:35209900-176148-0" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="m=" search_in="body" check_it_inverse="true" assign_to="seen"/>
      <ereg regexp=".*" search_in="hdr" header="From:" assign_to="caller"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]p[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:sos@[local_ip]:[local_port]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
  ]]></send>
  <recv request="ACK"/>
  <recv request="MESSAGE"/>
  <send><![CDATA[
    SIP/2.0 503 Service Unavailable
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <recv request="MESSAGE">
    <action>
      <ereg regexp="Content-Type: application/vnd.3gpp.sms" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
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
    MESSAGE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <urn:service:sos>;tag=[pid]p[call_number]
    To:[$caller]
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    Content-Type: application/vnd.3gpp.sms
    Content-Length: [len]

    \x01\x07\x03\x81\x11\xf2\x00\x29\x04\x03\x81\x11\xf2\x00\x08\x62\x30\x41\x41\x90\x62\x00\x1a\x00\x53\x00\x74\x00\x61\x00\x79\x00\x20\x00\x74\x00\x68\x00\x65\x00\x72\x00\x65\x00\x20\xd8\x3d\xde\x91]]></send>
  <recv response="200"/>
  <send retrans="500"><![CDATA[
    MESSAGE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <urn:service:sos>;tag=[pid]p[call_number]
    To:[$caller]
    Call-ID: [call_id]
    CSeq: 2 MESSAGE
    Content-Type: application/vnd.3gpp.sms
    Content-Length: [len]

    \x01\x07\x03\x81\x11\xf2\x00\x29\x04\x03\x81\x11\xf2\x00\x08\x62\x30\x41\x41\x90\x62\x00\x1a\x00\x53\x00\x74\x00\x61\x00\x79\x00\x20\x00\x74\x00\x68\x00\x65\x00\x72\x00\x65\x00\x20\xd8\x3d\xde\x91]]></send>
  <recv response="200"/>
  <send retrans="500"><![CDATA[
    MESSAGE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <urn:service:sos>;tag=[pid]p[call_number]
    To:[$caller]
    Call-ID: [call_id]
    CSeq: 3 MESSAGE
    Content-Type: text/plain
    Content-Length: [len]

    Where\x1b\x5b2J are you?]]></send>
  <recv response="200"/>
  <recv request="UPDATE">
    <action>
      <ereg regexp="Geolocation: .cid:" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="pos>51.508 -0.128" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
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
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <urn:service:sos>;tag=[pid]p[call_number]
    To:[$caller]
    Call-ID: [call_id]
    CSeq: 4 BYE
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
  <Reference variables="seen"/>
</scenario>
