<?xml version="1.0" encoding="UTF-8"?>
<!-- A phone in limited service that opens a text dialog. It sends plain text, takes the reply,
     sends "Fire on floor 2" twice as the same SMS, sends more plain text, and hangs up. -->
<scenario name="text-phone">
  <send retrans="500"><![CDATA[
    INVITE urn:service:sos SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:anonymous@anonymous.invalid>;tag=[pid]t[call_number]
    To: <urn:service:sos>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:[local_ip]:[local_port]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="180" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="v=0" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="m=" search_in="body" check_it_inverse="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    [routes]
    From: <sip:anonymous@anonymous.invalid>;tag=[pid]t[call_number]
    To: <urn:service:sos>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>
  <send retrans="500"><![CDATA[
    MESSAGE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    [routes]
    From: <sip:anonymous@anonymous.invalid>;tag=[pid]t[call_number]
    To: <urn:service:sos>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 MESSAGE
    Content-Type: text/plain
    Content-Length: [len]

    Help]]></send>
  <recv response="200"/>
  <recv request="MESSAGE">
    <action>
      <ereg regexp="What is happening" search_in="msg" check_it="true" assign_to="seen"/>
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
    [routes]
    From: <sip:anonymous@anonymous.invalid>;tag=[pid]t[call_number]
    To: <urn:service:sos>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 3 MESSAGE
    Content-Type: application/vnd.3gpp.sms
    Content-Length: [len]

    \x00\x2a\x00\x04\x91\x99\x09\x00\x17\x01\x2a\x03\x81\x11\xf2\x00\x00\x0f\xc6\xb4\xbc\x0c\x7a\xbb\x41\x66\xf6\xfb\x2d\x07\xc9\x00]]></send>
  <recv response="200"/>
  <send retrans="500"><![CDATA[
    MESSAGE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    [routes]
    From: <sip:anonymous@anonymous.invalid>;tag=[pid]t[call_number]
    To: <urn:service:sos>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 4 MESSAGE
    Content-Type: application/vnd.3gpp.sms
    Content-Length: [len]

    \x00\x2a\x00\x04\x91\x99\x09\x00\x17\x01\x2a\x03\x81\x11\xf2\x00\x00\x0f\xc6\xb4\xbc\x0c\x7a\xbb\x41\x66\xf6\xfb\x2d\x07\xc9\x00]]></send>
  <recv response="200"/>
  <send retrans="500"><![CDATA[
    MESSAGE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    [routes]
    From: <sip:anonymous@anonymous.invalid>;tag=[pid]t[call_number]
    To: <urn:service:sos>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 5 MESSAGE
    Content-Type: text/plain
    Content-Length: [len]

    Hurry]]></send>
  <recv response="200"/>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    [routes]
    From: <sip:anonymous@anonymous.invalid>;tag=[pid]t[call_number]
    To: <urn:service:sos>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 6 BYE
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
  <Reference variables="seen"/>
</scenario>
