// First contact: identify the instruments at the addresses typed, and write a bench file.
"use strict";

{
  const form = $("#contact form");
  for (const [name, value] of Object.entries(JSON.parse(sessionStorage.getItem("contact") ?? "{}"))) form.elements[name].value = value;
  form.oninput = () => sessionStorage.setItem("contact", JSON.stringify(fieldsOf(form)));
  form.onsubmit = async () => {
    const { name, ...typed } = fieldsOf(form);
    show(form, { html: "<p>Asking each instrument.</p>" });
    show(form, await whileBusy($("button", form), () => call("first_contact", { name, typed })));
  };
}
